// The browser's half of upload.py.

const PIECE = 2 ** 21;

function render({ model, el }) {
  const make = (tag, traits) => el.appendChild(Object.assign(document.createElement(tag), traits));
  el.classList.add("rp-upload");
  const input = make("input", { type: "file", accept: model.get("accept"), hidden: true });
  const button = make("button", { className: "jupyter-button", textContent: model.get("label") });
  const bar = make("progress", { hidden: true, ariaLabel: "Upload" });
  const status = make("span", { role: "status" });
  let sending = null;

  function say(text, failed = false) {
    status.textContent = text;
    status.className = failed ? "rp-error" : "rp-aside";
    bar.hidden = true;
  }

  async function sendFrom(offset) {
    const current = sending;
    const { id, file } = current;
    try {
      const piece = await file.slice(offset, offset + PIECE).arrayBuffer();
      if (sending !== current) return;
      current.next = offset + piece.byteLength;
      model.send({ id, name: file.name, size: file.size, offset }, undefined, [piece]);
    } catch {
      say(`${file.name} could not be read, so the data are as they were.`, true);
    }
  }

  // Each piece waits for the last one's receipt, so that the bar shows what has arrived.
  function onReceipt({ id, taken }) {
    if (id !== sending?.id) return;
    const { file, next } = sending;
    if (!taken) return say(`The upload of ${file.name} was interrupted. Choose it again.`, true);
    bar.value = next / file.size;
    if (next < file.size) sendFrom(next);
    else say(file.name);
  }

  function send(files) {
    if (!files.length) return;
    const [file] = files;
    const most = model.get("most");
    const refuse = (why) => say(`${why} The data are as they were.`, true);
    sending = null;
    if (files.length > 1) return refuse("Give one file at a time.");
    if (!file.size) return refuse(`${file.name} is empty.`);
    if (file.size > most) return refuse(`${file.name} is larger than the limit of ${most / 1e6} MB.`);
    sending = { id: `${Math.random()}`, file };
    say(`Sending ${file.name}… (it waits for any running cell)`);
    Object.assign(bar, { hidden: false, value: 0 });
    sendFrom(0);
  }

  button.onclick = () => input.click();
  input.onchange = () => {
    send([...input.files]);
    input.value = "";
  };
  model.on("msg:custom", onReceipt);

  const listening = new AbortController();
  for (const kind of model.get("takes_drops") ? ["dragover", "drop"] : []) {
    const respond = (event) => {
      if (!event.dataTransfer?.types.includes("Files") || !el.offsetParent) return;
      if (!(el.closest(".rp-panel") ?? el).contains(event.target)) return;
      event.preventDefault();
      event.stopPropagation();
      if (kind === "drop") send([...event.dataTransfer.files]);
    };
    document.addEventListener(kind, respond, { capture: true, signal: listening.signal });
  }
  return () => {
    listening.abort();
    model.off("msg:custom", onReceipt);
  };
}

export default { render };
