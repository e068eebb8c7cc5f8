// A button that sends a file to Python, a piece at a time, whenever Python asks for the next.

export default {
  render({ model, el }) {
    const input = Object.assign(document.createElement("input"), { type: "file", hidden: true });
    const button = Object.assign(document.createElement("button"), { className: "jupyter-button" });
    input.accept = model.get("accept");
    button.textContent = model.get("description");
    el.append(button, input);
    let file;

    const follow = () => (button.disabled = model.get("disabled"));
    model.on("change:disabled", follow);
    follow();
    button.addEventListener("click", () => input.click());
    input.addEventListener("change", () => {
      [file] = input.files;
      input.value = ""; // so that the same file can be chosen again
      if (file) model.send({ name: file.name, size: file.size });
    });
    model.on("msg:custom", async ({ start, end }) => {
      if (!file) return; // another view of this widget has it
      try {
        const piece = await file.slice(start, end).arrayBuffer();
        if (end >= file.size) file = null;
        model.send({ start }, undefined, [piece]);
      } catch (error) {
        model.send({ error: error.message });
      }
    });
  },
};
