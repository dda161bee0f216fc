// Drawing a figure with plotly, on the page or as a picture.

import { Problem } from "./api.js";
import { fill, h } from "./dom.js";
import { failed, refresh } from "./states.js";

const FONT = '"Segoe UI", -apple-system, Roboto, "Helvetica Neue", Arial, sans-serif';
const AXIS = { gridcolor: "#edf0f5", zerolinecolor: "#c5cddb", automargin: true, ticklabelstandoff: 4 };
const CONFIG = { displayModeBar: false, showTips: false };

let library;

/** It is several megabytes, so only a page with a chart loads it. */
const plotly = () =>
  (library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Problem(0, "the chart code did not load; check that the service is running"));
    };
    const onload = () => resolve(window.Plotly);
    document.head.append(h("script", { src: "static/plotly.min.js", onload, onerror }));
  }));

/** Plotly reads some HTML in its labels. */
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** Users' text may enter a figure only as the `name` of a trace. */
function styled({ data, layout }) {
  return {
    data: data.map((trace) => ({ ...trace, name: plain(trace.name) })),
    layout: {
      font: { family: FONT, size: 12, color: "#5a657c" },
      margin: { l: 8, r: 8, t: 8, b: 8 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
      showlegend: true,
      hovermode: "x unified",
      hoverlabel: { bgcolor: "#fff", bordercolor: "#c5cddb", font: { color: "#16213a" }, namelength: -1 },
      // A finger must scroll the page rather than zoom the chart.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      ...layout,
      xaxis: { ...AXIS, ...layout.xaxis },
      yaxis: { ...AXIS, ...layout.yaxis },
    },
  };
}

/** It is drawn once it has a size, and again whenever that changes. */
export function chart(figure, kind = "") {
  const element = h(`figure.chart.${kind}`, { role: "img", "aria-label": figure.description });
  const observer = new ResizeObserver(async () => {
    try {
      const Plotly = await plotly();
      if (!element.isConnected) {
        observer.disconnect();
        Plotly.purge(element);
      } else if (element.data) await Plotly.Plots.resize(element);
      else await Plotly.newPlot(element, { ...styled(figure), config: CONFIG });
    } catch (error) {
      fill(element, failed(error, refresh));
    }
  });
  observer.observe(element);
  return element;
}

/** A PNG, since ten years of days make a megabyte of SVG. */
export async function picture(figure, height = 340) {
  const src = await (await plotly()).toImage(styled(figure), { format: "png", width: 1100, height, scale: 1.5 });
  return h("figure", h("img", { src, alt: figure.description }));
}
