// Tooltips and sliders. The page is complete without them. Names reach the page only as text nodes.
"use strict";
const tip = document.getElementById("tip");
const digits = { minimumFractionDigits: 2, maximumFractionDigits: 2 };
const shown = (value) => (Math.abs(value) < 0.005 ? 0 : value).toLocaleString("en", digits);

function make(name, ...children) {
  const element = document.createElement(name);
  element.append(...children);
  return element;
}

function showTip(event, ...children) {
  tip.replaceChildren(...children);
  tip.style.display = "block";
  const left = event.clientX + 16;
  tip.style.left = `${Math.max(0, left + tip.offsetWidth < innerWidth - 20 ? left : left - 32 - tip.offsetWidth)}px`;
  tip.style.top = `${Math.min(event.clientY + 12, innerHeight - tip.offsetHeight - 4)}px`;
}

const hideTip = () => (tip.style.display = "none");

// Call `draw` with the chosen option and period, now and whenever either changes.
function follow(figure, labels, draw) {
  const [select, slider, output] = ["select", "input", "output"].map((name) => figure.querySelector(name));
  const update = () => {
    output.value = labels[slider.value];
    draw(select, slider.valueAsNumber);
  };
  figure.addEventListener("input", update);
  update();
}

const widgets = {
  chart(figure, { labels, box: [left, top, right, bottom], rows }) {
    const svg = figure.querySelector("svg");
    const cursor = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
    const width = (right - left) / labels.length;
    cursor.classList.add("cursor");
    svg.addEventListener("pointermove", (event) => {
      const x = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse()).x;
      const t = Math.max(0, Math.min(labels.length - 1, Math.floor((x - left) / width)));
      cursor.setAttribute("d", `M${left + (t + 0.5) * width} ${top}V${bottom}`);
      const lines = rows.filter((row) => row[2][t] !== null).map(([name, colour, ...series]) => {
        const swatch = make("i");
        swatch.style.color = colour;
        return make("div", swatch, name, make("b", series.map((values) => shown(values[t])).join(" to ")));
      });
      showTip(event, make("b", labels[t]), ...lines);
    });
    svg.addEventListener("pointerleave", () => {
      cursor.removeAttribute("d");
      hideTip();
    });
  },

  steps(figure, { labels, texts, steps }) {
    const line = (what, where, amount) => {
      const row = make("tr", make("td", what), make("td", where), make("td", shown(amount)));
      row.lastChild.className = "n";
      return row;
    };
    follow(figure, labels, (select, t) => {
      const own = steps[select.selectedIndex][t];
      const price = own.reduce((sum, step) => sum + step[2], 0);
      const rows = own.map(([what, where, amount]) => line(texts[what], texts[where], amount));
      figure.querySelector("tbody").replaceChildren(...rows, line("Price", select.value, price));
    });
  },

  map(figure, { labels, unit, agents, windows, cells }) {
    const svg = figure.querySelector("svg");
    const circles = figure.querySelectorAll(".agent");
    let period = 0;
    follow(figure, labels, (select, t) => {
      const box = windows[select.selectedIndex];
      const zoom = box[2] / windows[0][2];
      period = t;
      svg.setAttribute("viewBox", box.join(" "));
      svg.style.fontSize = `${14 * zoom}px`;
      circles.forEach((circle, n) => circle.setAttribute("r", unit * zoom * Math.sqrt(agents[n][1][t])));
      figure.querySelectorAll("td.n").forEach((cell, n) => (cell.textContent = shown(cells[n][t])));
      svg.querySelectorAll("tspan").forEach((price) => (price.textContent = shown(cells[price.dataset.row][t])));
    });
    circles.forEach((circle, n) => {
      const [name, flow] = agents[n];
      const about = () => make("div", name, make("b", `${shown(flow[period])} million m³/day`));
      circle.addEventListener("pointermove", (event) => showTip(event, about()));
      circle.addEventListener("pointerleave", hideTip);
    });
  },
};

for (const figure of document.querySelectorAll("[data-widget]")) {
  widgets[figure.dataset.widget](figure, JSON.parse(figure.querySelector("script").textContent));
}
