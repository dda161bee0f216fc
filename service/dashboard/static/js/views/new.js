// A new portfolio, from a broker's file.

import { h } from "../dom.js";
import { card, heading } from "../parts.js";
import { positionFile } from "../portfolio/file.js";

export const newPortfolioView = () => [
  heading("Add a portfolio", "Name it, and drop in its positions. You see how they were read before anything is stored."),
  card({}, positionFile(null, {
    name: ["Name", h("input", { size: 20, autocapitalize: "off" })],
    currency: ["Currency", h("input", { size: 8, placeholder: "Optional" })],
    nav: ["NAV", h("input", { size: 12, placeholder: "Optional" })],
  })),
];
