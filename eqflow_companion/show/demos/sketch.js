// A drawing pad for notebooks. It hands Python a PNG of what is on it.

import { element } from "./ui/elements.js";

const SIDE = 256;

/** `inks` maps colours to their names, and `width` is the pen's first width. */
export async function create(stage, { title, inks, width }) {
  const { controls } = stage;
  const view = stage.view(title, `${title}.`, "pad");
  const sheet = element("canvas", { width: SIDE, height: SIDE });
  const pen = sheet.getContext("2d");
  let sending;
  // A pad that is taken off the page and put back begins anew, while Python still has its drawing.
  if (stage.host.sent()) {
    const earlier = Object.assign(new Image(), { src: `data:image/png;base64,${stage.host.sent()}` });
    await earlier.decode();
    pen.drawImage(earlier, 0, 0);
  }

  function send() {
    clearTimeout(sending);
    sending = setTimeout(() => stage.host.send(sheet.toDataURL().split(",")[1]), 100);
  }
  const ink = controls.choice("Ink", inks);
  const size = controls.slider("Pen", { min: 4, max: 80, step: 2, value: width });
  controls.button("Clear", () => {
    pen.clearRect(0, 0, SIDE, SIDE);
    send();
  });
  view.listen({
    drag([x, y], [fromX, fromY]) {
      Object.assign(pen, { strokeStyle: ink.value, lineWidth: size.value, lineCap: "round" });
      pen.beginPath();
      pen.moveTo(fromX * SIDE, fromY * SIDE);
      pen.lineTo(x * SIDE + 0.01, y * SIDE); // a line of no length would leave no dot
      pen.stroke();
      send();
    },
  });

  return {
    keeps: true,
    draw() {
      view.begin();
      view.pen.drawImage(sheet, 0, 0, view.width, view.height);
    },
  };
}
