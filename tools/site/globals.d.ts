// What MathJax's and Sphinx's scripts define, as far as ours use it.
interface Window {
  MathJax?: { startup?: { promise: Promise<void> } };
}
declare const Search: {
  _index: { docnames: string[]; titles: string[] };
  _performSearch: (query: string, ...terms: unknown[]) => unknown[];
};

// Written by crosslinks.py.
declare const BOOK_STATEMENTS: Record<string, { page: string; anchor: string; mentions: string[] }>;
