// The browser's half of view.py, which puts saver.js before it.

async function loadBokeh(model) {
  const loaded = (window.nbrandparamBokeh ??= {});
  const version = model.get("version");
  if (!loaded[version]) {
    const library = await model.widget_manager.get_model(model.get("library"));
    const packed = new Blob([library.get("source")]).stream();
    const source = await new Response(packed.pipeThrough(new DecompressionStream("gzip"))).text();
    if (!loaded[version]) {
      const script = document.createElement("script");
      script.textContent = source;
      document.head.append(script);
      script.remove();
      loaded[version] = window.Bokeh.version === version ? window.Bokeh : window.Bokeh[version];
    }
  }
  return loaded[version];
}

// A canvas cannot use CSS variables, so the theme's text colour is copied into the figure.
function followTheme(doc) {
  const colour = getComputedStyle(document.body).getPropertyValue("--jp-ui-font-color1").trim();
  if (!colour) return;
  const names = ["text_color", "label_text_color", "axis_label_text_color", "major_label_text_color"];
  for (const model of doc.all_models) {
    for (const name of names) {
      if (name in model.properties && model[name] !== colour) model.setv({ [name]: colour });
    }
  }
}

async function render({ model, el: outer }) {
  const Bokeh = await loadBokeh(model);
  const el = document.createElement("div");
  const saver = makeSaver(model);
  outer.append(el, saver.el);
  outer.classList.add(model.get("marker"));
  el.style.color = "#222"; // Of tooltips, which are white in any theme.
  let shown = null;
  let queue = Promise.resolve();

  function clear() {
    if (!shown) return;
    shown.views?.clear();
    shown.doc.clear();
    const place = Bokeh.documents.indexOf(shown.doc);
    if (place >= 0) Bokeh.documents.splice(place, 1);
    shown = null;
  }

  function patch() {
    const { number, events } = model.get("changes");
    if (!shown || number !== shown.number) return;
    const fresh = events.filter((event) => !shown.applied.has(event));
    shown.applied = new Set(events);
    shown.doc.apply_json_patch({ events: fresh.map((event) => JSON.parse(event)) });
  }

  async function draw() {
    const { number, json } = model.get("document");
    if (shown?.number === number) return;
    el.style.minHeight = json ? `${el.offsetHeight}px` : ""; // So that the page does not jump.
    clear();
    el.replaceChildren();
    saver.el.hidden = !json;
    if (!json) return;
    const doc = Bokeh.require("document").Document.from_json(JSON.parse(json));
    const current = (shown = { number, doc, applied: new Set() });
    patch();
    followTheme(doc);
    current.views = await Bokeh.embed.add_document_standalone(doc, el);
    el.style.minHeight = "";
  }

  const later = (work) => () => (queue = queue.then(work).catch(console.error));
  const [onDocument, onChanges] = [later(draw), later(patch)];
  model.on("change:document", onDocument);
  model.on("change:changes", onChanges);
  const theme = new MutationObserver(() => shown && followTheme(shown.doc));
  theme.observe(document.body, { attributeFilter: ["data-jp-theme-name"] });
  onDocument();

  return () => {
    model.off("change:document", onDocument);
    model.off("change:changes", onChanges);
    theme.disconnect();
    saver.close();
    later(clear)();
  };
}

export default { render };
