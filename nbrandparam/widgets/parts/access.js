// The browser's half of access.py.

const ROOTS = ".rp-workbench, .rp-panel";
const HEADER = ".jupyter-widget-Collapse-header";

// A control is named by its tooltip, which may say more than its caption does.
function label(root) {
  // So that a click on plain text leaves the keyboard here, and not with the cell.
  for (const part of [root, root.closest(".rp-workbench")]) if (part) part.tabIndex = -1;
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
  const runs = event.shiftKey && event.key === "Enter";
  const forLab = event.ctrlKey || event.metaKey || runs || event.key === "Escape";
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

// A control that is disabled, hidden or replaced loses the keyboard. Its panel then holds that,
// and gives it back once the control can be used again.
function focusKeeper(root) {
  let last = null;
  const isUsable = () => last.isConnected && !last.disabled && last.offsetParent !== null;
  const onMove = ({ target }) => {
    if (target !== root) last = root.contains(target) ? target : null;
  };
  const onPress = ({ target }) => {
    if (!last?.contains(target)) last = null;
  };
  window.addEventListener("focusin", onMove, true);
  window.addEventListener("pointerdown", onPress, true);
  return {
    keep() {
      if (!last) return;
      const active = document.activeElement;
      if (isUsable()) {
        if (active === root) last.focus({ preventScroll: true });
      } else if (active === last || active === document.body) {
        const holder = root.offsetParent ? root : root.closest(".rp-workbench");
        holder?.focus({ preventScroll: true });
      }
    },
    close() {
      window.removeEventListener("focusin", onMove, true);
      window.removeEventListener("pointerdown", onPress, true);
    },
  };
}

function render({ el }) {
  if (!window.nbrandparamAccess) {
    window.nbrandparamAccess = true;
    window.addEventListener("keydown", onKey, true);
    for (const kind of ["pointerdown", "pointerup"]) window.addEventListener(kind, onPointer, true);
  }
  let timer = null;
  let focus = null;
  const watcher = new MutationObserver(() => {
    focus.keep();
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
    focus = focusKeeper(root);
    const attributeFilter = ["class", "title", "disabled"];
    watcher.observe(root, { childList: true, subtree: true, attributeFilter });
  }, 100);
  return () => {
    clearInterval(search);
    watcher.disconnect();
    focus?.close();
  };
}

export default { render };
