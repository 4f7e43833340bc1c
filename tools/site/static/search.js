// Sphinx's search drops numbers, so it cannot find "2.9" or tell Lemma 9 from Lemma 10. This puts
// the statement that a query names at the top of the results, and then the pages that mention it.
/* global Search, BOOK_STATEMENTS */
if (typeof Search !== "undefined") {
  /** One spelling for "(2.9)", "eq. 2.9" and "Equation (2.9)". @param {string} name */
  const plain = (name) =>
    name
      .toLowerCase()
      .replace(/^\s*eq(uation|n?\.?)/, "")
      .replace(/^\s*fig\b\.?/, "figure")
      .replace(/[\s(),]/g, "");

  const searchWords = Search._performSearch;
  /** @param {string} query @param {unknown[]} terms */
  Search._performSearch = (query, ...terms) => {
    const { docnames, titles } = Search._index;
    /** A result, in Sphinx's form. @param {string} page @param {string} anchor @param {string} note */
    const result = (page, anchor, note) => [
      page,
      titles[docnames.indexOf(page)],
      anchor,
      note,
      100,
      "",
      "title",
    ];
    const found = Object.entries(BOOK_STATEMENTS)
      .filter(([name]) => plain(name) === plain(query))
      .flatMap(([name, { page, anchor, mentions }]) => [
        result(page, `#${anchor}`, `has ${name.startsWith("(") ? "equation " : ""}${name}`),
        ...mentions.map((other) => result(other, "", "mentions it")),
      ]);
    return found.length ? found.reverse() : searchWords(query, ...terms); // the last is shown first
  };
}
