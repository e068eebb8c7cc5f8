// The anywidget front end. A widget gets its modules as text, so their imports are linked here.

function linker(sources) {
  const addresses = new Map();
  return function addressOf(path) {
    if (!addresses.has(path)) {
      const linked = sources[path].replace(/ from "(\.[^"]+)";/g, (_, relative) => {
        return ` from "${addressOf(new URL(relative, `file:///${path}`).pathname.slice(1))}";`;
      });
      addresses.set(path, URL.createObjectURL(new Blob([linked], { type: "text/javascript" })));
    }
    return addresses.get(path);
  };
}

export default {
  async render({ model, el }) {
    const addressOf = linker(model.get("sources"));
    const { Stage } = await import(addressOf("ui/stage.js"));
    const root = Object.assign(document.createElement("div"), { className: "eq-demo" });
    root.innerHTML = model.get("still");
    root.dataset.module = model.get("module");
    // JupyterLab takes the arrow keys from any focused element that lacks this mark.
    root.addEventListener("focusin", ({ target }) => (target.dataset.lmSuppressShortcuts = "true"));
    el.append(root);
    const stage = new Stage(root, {
      async read(name) {
        const { buffer, byteOffset, byteLength } = model.get("files")[name];
        return buffer.slice(byteOffset, byteOffset + byteLength);
      },
      sent: () => model.get("value"),
      send(value) {
        model.set("value", value);
        model.save_changes();
      },
    });
    stage.start(() => import(addressOf(`${model.get("module")}.js`)), model.get("config"));
    return () => stage.close();
  },
};
