// Sorts the scans by the heading that is clicked. Missing values come last.
const table = document.querySelector(".scans");
const headings = [...table.tHead.rows[0].cells];
for (const [column, heading] of headings.entries()) {
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headings.forEach((each) => each.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const scans = [...table.querySelectorAll("tbody[id]")];
    scans.sort((first, second) => {
      const cells = [first, second].map((scan) => scan.rows[0].cells[column]);
      if (!("value" in cells[0].dataset)) {
        const [a, b] = cells.map((cell) => cell.textContent);
        return sign * a.localeCompare(b, "en", { numeric: true });
      }
      const [a, b] = cells.map((cell) => Number(cell.dataset.value));
      return isNaN(a) - isNaN(b) || sign * (a - b) || 0;
    });
    table.append(...scans);
  });
}
