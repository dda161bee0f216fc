// Part of a page as one HTML file, with no scripts and nothing to fetch.

import { Problem } from "./api.js";
import { h } from "./dom.js";

const POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";

async function stylesheet(name) {
  const response = await fetch(`static/css/${name}.css`);
  if (!response.ok) throw new Problem(response.status, "the report's styles did not load; try again");
  return response.text();
}

export async function standalone(title, ...content) {
  const styles = await Promise.all(["page", "parts", "sheet"].map(stylesheet));
  const head = [
    h("meta", { charset: "utf-8" }),
    h("meta", { "http-equiv": "Content-Security-Policy", content: POLICY }),
    h("meta", { name: "viewport", content: "width=device-width, initial-scale=1" }),
    h("title", title),
  ];
  // The browser serialises every element, and so escapes all the text in it.
  const markup = (elements) => elements.map((element) => element.outerHTML).join("\n");
  const html = `<!doctype html>\n<html lang="en">\n${markup(head)}\n<style>${styles.join("\n")}</style>\n${markup([h("main.stack", content)])}\n</html>\n`;
  return new Blob([html], { type: "text/html" });
}
