// Finds series by words. Each must occur in the name; * stands for any text, and ? for one character.

const folded = (text) => text.normalize("NFKC").toLowerCase();
const IS_PLAIN_WORD = /^\p{L}{5,}$/u; // Shorter words and numbers would occur in any sentence.

/** The pieces between stars are found one after another, so that no pattern makes a search slow. */
function wordTest(word) {
  const pieces = word.split("*").filter(Boolean)
    .map((piece) => new RegExp(piece.replace(/[\\^$.+()[\]{}|/]/g, "\\$&").replaceAll("?", "."), "gsu"));
  return (text) => {
    let from = 0;
    return pieces.every((piece) => {
      piece.lastIndex = from;
      return piece.test(text) && (from = piece.lastIndex);
    });
  };
}

/** Returns a function that gives those of some series that a text finds, with an exact name first. */
export function searchOf(everySeries) {
  const texts = new Map(everySeries.map((series) => [series, { name: folded(series.name), learnt: series.learnt?.join(" ") ?? "" }]));
  return (text, among) => {
    const whole = folded(text.trim()), words = whole.split(/\s+/).map((word) => ({ word, occursIn: wordTest(word) }));
    const isExact = (series) => texts.get(series).name === whole;
    return among.filter((series) => {
      const { name, learnt } = texts.get(series);
      return words.every(({ word, occursIn }) => occursIn(name) || (IS_PLAIN_WORD.test(word) && learnt.includes(word)));
    }).sort((a, b) => isExact(b) - isExact(a));
  };
}
