// Draws the figures that the chosen model, confidence or asset calls for, and no others.
(() => {
  "use strict";
  const { pool, charts, choices } = JSON.parse(document.getElementById("data").textContent);
  const figures = [...document.querySelectorAll("figure")];
  const DAY = 86400000;
  const PRINTED_WIDTH = 700;
  const LEAST_WIDTH = 280;
  const RESIZE_PAUSE = 150;
  const CONFIG = {
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
    showTips: false,
  };
  // On a touch screen, a drag must scroll the page and not zoom the chart.
  const touch = matchMedia("(pointer: coarse)").matches;
  const drawn = new Map();
  let printing = false;
  let timer;

  function floats(text) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    return Array.from(new Float32Array(bytes.buffer), (x) => (Number.isFinite(x) ? x : null));
  }

  // Always a copy, because Plotly writes into what it is given.
  function unpack(value) {
    const item = value?.pooled === undefined ? value : pool[value.pooled];
    if (item?.floats !== undefined) return floats(item.floats);
    if (item?.days !== undefined) return floats(item.days).map((x) => (x === null ? x : x * DAY));
    return structuredClone(item);
  }

  const chosen = (element) => element.dataset.by.split(" ").filter(Boolean).map((x) => choices[x]);
  const keyOf = (element) => chosen(element).map((choice) => choice.at).join("-");

  function draw(figure, at) {
    const key = keyOf(figure);
    const packed = charts[at][key];
    const target = figure.querySelector(".chart");
    const width = printing ? PRINTED_WIDTH : Math.max(figure.clientWidth, LEAST_WIDTH);
    if (drawn.get(figure) === `${key} ${width}`) return;
    drawn.set(figure, `${key} ${width}`);
    target.hidden = !packed;
    figure.querySelector(".absent").hidden = Boolean(packed);
    if (!packed) return;
    const traces = packed.data.map((trace) =>
      Object.fromEntries(Object.entries(trace).map(([name, value]) => [name, unpack(value)])),
    );
    const layout = { ...unpack(packed.layout), width };
    if (touch) layout.dragmode = false;
    if (width < 500) {
      // The legend takes more rows, which must not come out of the plot.
      layout.height += 10 * traces.filter((trace) => trace.showlegend !== false).length;
      layout.font.size = 11;
      layout.xaxis.nticks = 5;
      for (const trace of traces) Object.assign(trace, trace.meta?.narrow);
    }
    target.style.height = `${layout.height}px`;
    // Afresh, because an update in place can leave the legend where it was at another width.
    Plotly.newPlot(target, traces, layout, touch ? { ...CONFIG, displayModeBar: false } : CONFIG);
  }

  // One chart at a time, so that the page answers while the rest are drawn.
  function drawFrom(at) {
    clearTimeout(timer);
    document.body.dataset.ready = at >= figures.length;
    if (at >= figures.length) return;
    draw(figures[at], at);
    timer = setTimeout(drawFrom, 0, at + 1);
  }

  function update() {
    for (const select of document.querySelectorAll("select")) {
      select.selectedIndex = choices[select.dataset.control].at;
    }
    for (const element of document.querySelectorAll("[data-by]")) {
      const showing = chosen(element).map((choice) => choice.labels[choice.at]).join(" at ");
      for (const span of element.querySelectorAll(".showing")) span.textContent = showing;
      for (const table of element.querySelectorAll("[data-key]")) {
        table.hidden = table.dataset.key !== keyOf(element);
      }
    }
    drawFrom(0);
  }

  for (const select of document.querySelectorAll("select")) {
    const choice = choices[select.dataset.control];
    select.append(...choice.labels.map((label) => new Option(label)));
    select.addEventListener("change", () => {
      choice.at = select.selectedIndex;
      update();
    });
  }
  addEventListener("resize", () => {
    clearTimeout(timer);
    timer = setTimeout(drawFrom, RESIZE_PAUSE, 0);
  });
  addEventListener("beforeprint", () => {
    printing = true;
    figures.forEach(draw);
  });
  addEventListener("afterprint", () => {
    printing = false;
    drawFrom(0);
  });
  update();
})();
