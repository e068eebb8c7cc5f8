// Starts each demo of a page as it comes into view. This is a classic script, because a browser
// reports an error for any module on a page opened from a file.

(() => {
  const home = document.currentScript.src;

  function explain(root, reason) {
    root.dataset.state = "still";
    root.append(Object.assign(document.createElement("div"), { className: "eq-notice", textContent: reason }));
  }

  async function start(root) {
    const { module, config, files } = JSON.parse(root.querySelector("script").textContent);
    async function read(name) {
      const response = await fetch(files[name]);
      if (!response.ok) throw new Error(`a model could not be fetched (HTTP ${response.status})`);
      return response.arrayBuffer();
    }
    try {
      const { Stage } = await import(new URL("../ui/stage.js", home));
      await new Stage(root, { read }).start(() => import(new URL(`../${module}.js`, home)), config);
    } catch (error) {
      explain(root, `The live version could not run here: ${error.message}.`);
    }
  }

  const watcher = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) {
      if (!isIntersecting) continue;
      watcher.unobserve(target);
      start(target);
    }
  });
  for (const root of document.querySelectorAll(".eq-demo")) {
    if (location.protocol !== "file:") watcher.observe(root);
    else explain(root, "This runs live when the book is served: use “eqflow book --serve”.");
  }
})();
