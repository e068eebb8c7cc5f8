// Returns, for each control of a demo, whether using it changes what the demo draws.
// Chance and the clock are fixed, so two trials differ only if the control made them.
async (original) => {
  const home = document.querySelector("script[src*='hosts/book.js']").src;
  const { Stage } = await import(new URL("../ui/stage.js", home));
  const { module, config, files } = JSON.parse(original.querySelector("script").textContent);
  const fetched = {};
  const read = (name) => (fetched[name] ??= fetch(files[name]).then((reply) => reply.arrayBuffer()));
  let [seed, clock] = [0, 0];
  Math.random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  performance.now = () => (clock += 60);
  const controlsOf = (root) => [...root.querySelectorAll("input, select, button")];

  async function trial(index, used) {
    const root = Object.assign(document.createElement("div"), { className: "eq-demo" });
    root.style.width = "160px";
    document.body.append(root);
    seed = 12345;
    const stage = new Stage(root, { read });
    await stage.start(() => import(new URL(`../${module}.js`, home)), config);
    async function look() {
      await Promise.all(Object.values(fetched));
      await new Promise((resolve) => setTimeout(resolve));
      stage.demo.draw();
      return [...root.querySelectorAll("canvas")].map((canvas) => canvas.toDataURL()).join();
    }
    const touch = (control) => control.dispatchEvent(new Event(control.max ? "input" : "change"));

    const control = controlsOf(root)[index];
    if (control.tagName === "BUTTON") {
      if (used) control.click();
    } else {
      if (used && control.max) control.value = control.value === control.max ? control.min : control.max;
      else if (used) control.selectedIndex = (control.selectedIndex + 1) % control.length;
      touch(control);
    }
    const atOnce = await look();
    // Some controls choose what the next edit or the next step will do.
    root.querySelector("input").stepDown();
    touch(root.querySelector("input"));
    await look();
    root.querySelector("canvas").dispatchEvent(new KeyboardEvent("keydown", { key: "Enter" }));
    stage.demo.step?.();
    const later = await look();
    stage.close();
    root.remove();
    return atOnce + later;
  }

  const results = {};
  for (const [index, control] of controlsOf(original).entries()) {
    const name = control.ariaLabel ?? control.textContent;
    if (name === "Play" || name === "Reset all") continue; // these have their own tests
    const unused = await trial(index, false);
    results[name] = unused !== (await trial(index, true));
    results["(doing nothing)"] ??= unused !== (await trial(index, false));
  }
  return results;
}
