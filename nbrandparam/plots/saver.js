// The form under a plot that asks the kernel for it as SVG, PDF or PNG.

const SAVER = `
<style>
  .rp-saver { font: 12px var(--jp-ui-font-family, sans-serif); color: var(--jp-ui-font-color2, #555); }
  .rp-saver summary { cursor: pointer; width: fit-content; }
  .rp-saver form { display: flex; flex-wrap: wrap; align-items: center; gap: 6px 12px; padding: 6px 0; }
  .rp-saver input[type=text] { width: 130px; }
</style>
<summary>Save figure</summary>
<form>
  <label>format <select name="format">
    <option value="svg">SVG</option><option value="pdf">PDF</option><option value="png">PNG</option>
  </select></label>
  <label>width <select name="width">
    <option value="">to suit</option><option value="single">one column (85 mm)</option>
    <option value="onehalf">one and a half (130 mm)</option>
    <option value="double">two columns (174 mm)</option>
  </select></label>
  <label>x label <input type="text" name="xlabel" placeholder="as shown"></label>
  <label>y label <input type="text" name="ylabel" placeholder="as shown"></label>
  <label><input type="checkbox" name="x"> log x</label>
  <label><input type="checkbox" name="y"> log y</label>
  <label><input type="checkbox" name="titles" checked> titles</label>
  <button>Download</button>
  <span role="status"></span>
</form>`;

function makeSaver(model) {
  const el = Object.assign(document.createElement("details"), { className: "rp-saver", hidden: true });
  el.innerHTML = SAVER;
  for (const control of el.querySelectorAll("summary, select, button, [type=checkbox]")) {
    control.dataset.lmSuppressShortcuts = "true"; // Or a letter typed there would command the notebook.
  }
  const [form, status] = ["form", "[role=status]"].map((part) => el.querySelector(part));
  let asked = null;

  form.onsubmit = (event) => {
    event.preventDefault();
    const { format, width, xlabel, ylabel, x, y, titles } = Object.fromEntries(new FormData(form));
    const log = (x ? "x" : "") + (y ? "y" : "");
    const style = { width: width || null, xlabel: xlabel || null, ylabel: ylabel || null, log };
    asked = { id: `${Math.random()}`, format, style: { ...style, titles: Boolean(titles) } };
    status.textContent = "Waiting for the kernel…";
    model.send(asked);
  };

  function onAnswer({ id, error, name }, buffers) {
    if (id !== asked?.id) return;
    status.textContent = error ?? "";
    if (error) return;
    const href = URL.createObjectURL(new Blob(buffers));
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  model.on("msg:custom", onAnswer);
  return { el, close: () => model.off("msg:custom", onAnswer) };
}
