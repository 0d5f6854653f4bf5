import type { ByteString } from '../../engine/core/bytes.ts';
import { splitPath } from '../../engine/core/path.ts';
import { hasWildcard } from '../../engine/filter/wildcard.ts';
import { tolerating } from '../../engine/storage/error.ts';
import type { Paths } from '../../engine/transfer/paths.ts';
import { expandGlob } from '../../engine/transfer/sender/scan/glob.ts';
import { type Marked, mark, unmark } from './lexer.ts';
import { DistfileError, type DistSource, type Position } from './model.ts';
import type { DistWord, Variables } from './variables.ts';

/** Expands braces, `~` and wildcards, as csh does. */
export class FileNames {
  constructor(
    private readonly paths: Paths,
    private readonly home: ByteString | undefined,
    private readonly variables: Variables,
  ) {}

  /** Wildcards are refused unless `hasWildcards`, since they can be matched only here. */
  expand(words: readonly DistWord[], hasWildcards = true): DistSource[] {
    const sources: DistSource[] = [];
    for (const { text, at } of this.variables.expand(words)) {
      // The next to be expanded is last.
      const pending = [text];
      for (let word = pending.pop(); word !== undefined; word = pending.pop()) {
        const alternatives = splitBraces(word, at);
        for (const each of alternatives?.reverse() ?? []) pending.push(this.variables.checked(each, at));
        if (!hasWildcards && hasWildcard(word))
          throw new DistfileError(at, `expected no wildcard in "${unmark(word)}"`);
        for (const source of alternatives || word === '' ? [] : this.glob(word, at)) sources.push(source);
        this.variables.charge(sources.length, at);
      }
    }
    return sources;
  }

  private glob(word: Marked, at: Position): DistSource[] {
    const tilde = /^~[^/]*/.exec(word)?.[0] ?? '';
    const home = tilde && this.homeOf(unmark(tilde.slice(1)), at);
    const whole = mark(home) + word.slice(tilde.length);
    const sourceOf = (local: ByteString) => ({ local, written: unmark(tilde) + local.slice(home.length) });
    if (!hasWildcard(whole)) return [sourceOf(unmark(whole))];

    const fixed = unmark(splitPath(whole.slice(0, whole.search(/[*?[]/)))[0]);
    const { paths } = this;
    if (!tolerating(() => paths.source.openDirectory(paths.home, fixed).close() ?? true)) {
      throw new DistfileError(at, `${fixed}: No such directory`);
    }
    // In csh no character negates a class.
    const pattern = unmark(whole.replace(/(?<=\[)[!^]|[\u012a\u013f\u015b\u015c\u015d]/g, '\\$&'));
    const found = expandGlob(pattern, paths, 'shell');
    return (found[0] === pattern ? [unmark(whole)] : found).map(sourceOf);
  }

  private homeOf(user: ByteString, at: Position): ByteString {
    const home = user === '' ? this.home : this.paths.storage.accounts.homeOf(user);
    if (home === undefined)
      throw new DistfileError(
        at,
        user === '' ? 'HOME is not set, so "~" has no meaning' : `${user}: unknown user name`,
      );
    return home.replace(/(?<=.)\/$/, '');
  }
}

/** One word for each alternative of the first braces; undefined if there are none. */
function splitBraces(word: Marked, at: Position): Marked[] | undefined {
  const open = word.search(/\{(?!\})/);
  if (open < 0) return undefined;
  const cuts = [open];
  for (let index = open + 1, depth = 0; index < word.length; index++) {
    const char = word[index];
    if (depth === 0 && (char === ',' || char === '}')) cuts.push(index);
    if (char === '{') depth++;
    else if (char === '}' && depth-- === 0) {
      return cuts
        .slice(1)
        .map((end, number) => word.slice(0, open) + word.slice((cuts[number] ?? 0) + 1, end) + word.slice(index + 1));
    }
  }
  throw new DistfileError(at, `expected "}" in "${unmark(word)}"`);
}
