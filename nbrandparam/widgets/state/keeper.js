// The browser's half of record.py. A page that was reloaded has forgotten which outputs the kernel
// may update. So this finds the stills by their classes, and writes them itself.

function write(notebook, stills) {
  for (const cell of notebook.cells) {
    for (let i = 0; i < (cell.outputs?.length ?? 0); i++) {
      const output = cell.outputs.get(i);
      const html = `${output.data["text/html"] ?? ""}`;
      const data = stills[html.match(/^<div class=['"](rp-still-\w+)/)?.[1]];
      if (data && data["text/html"] !== html) {
        cell.outputs.set(i, { output_type: "display_data", data, metadata: {} });
      }
    }
  }
}

function initialize({ model }) {
  model.on("msg:custom", (stills) => {
    const notebook = model.widget_manager?.context?.model;
    if (notebook?.cells) write(notebook, stills);
  });
  model.send({}); // Work may have ended while no page was open.
}

export default { initialize };
