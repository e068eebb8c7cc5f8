// Aids to reading: a zoom for figures, and a search that lands on its match.

(() => {
  function unfold(element) {
    for (let folded; (folded = element.closest("details:not([open])")); ) folded.open = true;
  }

  /** Show a figure at the width that it was drawn for, in a window that scrolls both ways. */
  function zoom(event) {
    const link = event.target.closest("article .eq-figure a");
    if (!link || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const figure = link.parentElement.cloneNode(true);
    const dialog = Object.assign(document.createElement("dialog"), { className: "eq-zoom" });
    const close = Object.assign(document.createElement("button"), { textContent: "Close" });
    const width = Math.max(parseFloat(figure.style.maxWidth), 1.5 * link.offsetWidth);
    figure.removeAttribute("id");
    figure.querySelector("a").removeAttribute("href");
    Object.assign(figure.style, { width: `${width}px`, maxWidth: "none" });
    dialog.ariaLabel = "The figure, enlarged";
    dialog.append(close, figure);
    dialog.addEventListener("click", () => dialog.close());
    // An entry in the history lets Back close the figure, and not leave the page.
    const onBack = () => dialog.close();
    history.pushState({ zoomed: true }, "");
    addEventListener("popstate", onBack);
    dialog.addEventListener("close", () => {
      removeEventListener("popstate", onBack);
      dialog.remove();
      if (history.state?.zoomed) history.back();
    });
    dialog.addEventListener("keydown", (key) => key.stopPropagation()); // arrows would turn the page
    document.body.append(dialog);
    dialog.showModal();

    const { left, width: before } = link.getBoundingClientRect();
    if (event.detail) dialog.scrollLeft = ((event.clientX - left) / before) * width - innerWidth / 2;
  }

  /** Sphinx marks the words in a page's `highlight` parameter, so give that to each result. */
  function carryWords(event) {
    const link = event.target.closest("#search-results a");
    if (!link) return;
    const address = new URL(link.href);
    const typed = [...document.querySelectorAll("input[name=q]")].find((box) => box.value);
    address.searchParams.set("highlight", typed?.value ?? "");
    link.href = address;
  }

  /** Cut the search's snippets from prose alone. */
  function tidySnippets() {
    const { htmlToText } = Search;
    Search.htmlToText = (html, ...rest) => {
      const page = new DOMParser().parseFromString(html, "text/html");
      for (const code of page.querySelectorAll("script, details.hide, .eq-download")) code.remove();
      for (const maths of page.querySelectorAll(".math")) {
        const tex = maths.textContent.trim().slice(2, -2);
        maths.textContent = /[\\^_{]/.test(tex) ? "…" : tex;
      }
      return htmlToText(page.documentElement.outerHTML, ...rest);
    };
  }

  /** The theme puts its search on every page, which stops Sphinx from marking any. */
  async function showMatch() {
    const typed = new URLSearchParams(location.search).get("highlight");
    if (typed === null) return;
    localStorage.removeItem("sphinx_highlight_terms"); // a later search may have left other words
    SphinxHighlight.highlightSearchWords();
    await window.MathJax?.startup?.promise; // formulas change the height of the page
    await new Promise((done) => setTimeout(done, 50)); // Sphinx marks the words on a timer
    const marks = [...document.querySelectorAll("article span.highlighted")];
    const words = typed.toLowerCase().match(/\S+/g) ?? [];
    const merit = (mark) => {
      const text = mark.closest("p, li, td, th, h1, h2, h3, pre")?.textContent.toLowerCase() ?? "";
      const found = words.filter((word) => text.includes(word)).length + text.includes(words.join(" "));
      return mark.closest("details.hide, script") ? -1 : found;
    };
    const match = marks.reduce((best, mark) => (merit(mark) > merit(best) ? mark : best), marks[0]);
    if (!match || location.hash.length > 1) return;
    unfold(match);
    match.scrollIntoView({ block: "center", behavior: "instant" });
  }

  /** The search ignores digits, so look a numbered figure or table up in the list of them. */
  async function offerExhibit() {
    const results = document.querySelector("#search-results");
    const asked = new URLSearchParams(location.search).get("q")?.match(/^\s*(fig|tab)\w*\.?\s*(\d+)/i);
    if (!results || !asked || location.protocol === "file:") return;
    const list = new URL("book/figures.html", location);
    const page = new DOMParser().parseFromString(await (await fetch(list)).text(), "text/html");
    const id = `${asked[1].toLowerCase() === "fig" ? "figure" : "table"}_${asked[2]}`;
    const item = page.querySelector(`.eq-exhibits a[href$="#${id}"]`)?.closest("li");
    if (!item) return;
    for (const link of item.querySelectorAll("a")) link.href = new URL(link.getAttribute("href"), list);
    const first = Object.assign(document.createElement("p"), { className: "eq-exhibit" });
    first.append(...item.childNodes);
    results.before(first);
  }

  /** On a phone the contents cover the page, so a link to a place in it must close them. */
  function closeContents({ target }) {
    target.closest("dialog[id$=sidebar-modal] a[href]")?.closest("dialog").close();
  }

  document.addEventListener("click", closeContents);
  document.addEventListener("DOMContentLoaded", offerExhibit);
  document.addEventListener("click", zoom);
  for (const kind of ["pointerdown", "click"]) document.addEventListener(kind, carryWords);
  document.addEventListener("DOMContentLoaded", () => typeof Search === "object" && tidySnippets());
  addEventListener("load", showMatch);
})();
