// The browser's half of access.py.

const ROOTS = ".rp-workbench, .rp-panel";
const HEADER = ".jupyter-widget-Collapse-header";

// A control is named by its tooltip, which may say more than its caption does.
function label(root) {
  for (const control of root.querySelectorAll("input, select, textarea, [role=slider]")) {
    if (control.labels?.length && control.labels[0].textContent.trim()) continue;
    const tip = control.closest("[title]:not([title=''])");
    const caption = control.closest(".rp-field, .rp-line")?.querySelector(".rp-caption");
    const name = root.contains(tip) ? tip.title : caption?.textContent;
    if (name && control.ariaLabel !== name) control.ariaLabel = name;
  }
  for (const header of root.querySelectorAll(HEADER)) {
    const open = header.parentElement.classList.contains("jupyter-widget-Collapse-open");
    Object.assign(header, { tabIndex: 0, role: "button", ariaExpanded: `${open}` });
  }
  for (const toggle of root.querySelectorAll(".widget-toggle-button")) {
    toggle.ariaPressed = `${toggle.classList.contains("mod-active")}`;
  }
  for (const message of root.querySelectorAll(".rp-error:not([role])")) message.role = "alert";
}

function onKey(event) {
  if (!event.target.closest?.(ROOTS)) return;
  // A plain key on a button would command the notebook: X cuts the cell. Ctrl+S must still save.
  const forLab = event.ctrlKey || event.metaKey || (event.shiftKey && event.key === "Enter");
  event.target.toggleAttribute("data-lm-suppress-shortcuts", !forLab);
  if (event.target.matches(HEADER) && ["Enter", " "].includes(event.key)) {
    event.preventDefault();
    event.target.click();
  }
}

// The tab bar stops a click from moving the keyboard, which would stay in the cell's code.
function onPointer(event) {
  const bar = event.target.closest?.(".rp-workbench .lm-TabBar");
  if (bar) setTimeout(() => bar.querySelector(".lm-mod-current")?.focus({ preventScroll: true }));
}

function render({ el }) {
  if (!window.nbrandparamAccess) {
    window.nbrandparamAccess = true;
    window.addEventListener("keydown", onKey, true);
    for (const kind of ["pointerdown", "pointerup"]) window.addEventListener(kind, onPointer, true);
  }
  let timer = null;
  const watcher = new MutationObserver(() => {
    timer ??= setTimeout(() => {
      timer = null;
      label(el.closest(ROOTS) ?? el);
    }, 100);
  });
  // The view is put into its panel only after it has been made.
  const search = setInterval(() => {
    const root = el.closest(ROOTS);
    if (!root) return;
    clearInterval(search);
    label(root);
    watcher.observe(root, { childList: true, subtree: true, attributeFilter: ["class", "title"] });
  }, 100);
  return () => {
    clearInterval(search);
    watcher.disconnect();
  };
}

export default { render };
