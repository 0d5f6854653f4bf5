/** The fewest insertions, deletions and substitutions that turn one string into the other. */
function editDistance(a: string, b: string): number {
  const row = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let line = 1; line <= a.length; line++) {
    let diagonal = line - 1;
    row[0] = line;
    for (let column = 1; column <= b.length; column++) {
      const above = row[column] as number;
      const substituted = diagonal + (a[line - 1] === b[column - 1] ? 0 : 1);
      row[column] = Math.min(substituted, above + 1, (row[column - 1] as number) + 1);
      diagonal = above;
    }
  }
  return row[b.length] as number;
}

/** The known word that `word` is most likely a slip for, if any is within `limit` edits. */
export function nearest(word: string, known: Iterable<string>, limit = 2): string | undefined {
  let best: string | undefined;
  let bestDistance = limit + 1;
  for (const candidate of known) {
    if (Math.abs(candidate.length - word.length) >= bestDistance) continue;
    const distance = editDistance(word, candidate);
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

/** The end of a message about a word that is not known. */
export function didYouMean(word: string, known: Iterable<string>): string {
  const likely = nearest(word, known);
  return likely ? ` (did you mean ${likely}?)` : '';
}
