import { posix } from 'node:path';
import type { ByteString } from '../../engine/core/bytes.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import { hasWildcard } from '../../engine/filter/wildcard.ts';
import { ifPresent } from '../../engine/storage/error.ts';
import type { Paths } from '../../engine/transfer/paths.ts';
import { expandGlob } from '../../engine/transfer/sender/scan/glob.ts';
import { type Marked, mark, unmark } from './lexer.ts';
import { DistfileError, type DistSource, type ListedName, type Position, trimmed } from './model.ts';
import type { DistWord, Variables } from './variables.ts';

/** Wildcards can be matched only on this machine. If `optional`, their directory may be missing. */
type Wildcards = 'matched' | 'optional' | 'refused';

/** Expands braces, `~` and wildcards, as csh does. */
export class FileNames {
  constructor(
    private readonly paths: Paths,
    private readonly home: ByteString | undefined,
    private readonly variables: Variables,
  ) {}

  expand(words: readonly DistWord[], wildcards: Wildcards = 'matched'): DistSource[] {
    const sources: DistSource[] = [];
    for (const { text, at } of this.withoutBraces(words)) {
      if (wildcards === 'refused' && hasWildcard(text))
        throw new DistfileError(at, `expected no wildcard in "${unmark(text)}"`);
      for (const source of this.glob(text, at, wildcards)) sources.push(source);
      this.variables.charge(sources.length, at);
    }
    return sources;
  }

  /** Names of files in the sources. A name leads into one, however it is spelled, or else is taken from inside each. */
  expandWithin(words: readonly DistWord[], sources: readonly DistSource[]): Omit<ListedName, 'command'>[] {
    const absolute = (path: ByteString) => posix.resolve(this.paths.home.path, path);
    const roots = sources.map(({ local }) => trimmed(local));
    const rootAt = new Map(roots.map((root) => [absolute(root), root]));
    const spellings = (path: ByteString, below = ''): ByteString[] => [
      ...(rootAt.has(path) ? [joinPath(rootAt.get(path) ?? '', below)] : []),
      ...(path === '/' ? [] : spellings(posix.dirname(path), joinPath(posix.basename(path), below))),
    ];
    return this.withoutBraces(words).map(({ text, at }) => {
      const pathsOf = (word: Marked) =>
        this.glob(word, at, 'optional').flatMap(({ local }) => spellings(absolute(local)));
      const direct = pathsOf(text);
      const isInside = direct.length === 0 && !/^(\/|~|\.\.\/)/.test(text);
      const paths = isInside ? roots.flatMap((root) => pathsOf(`${mark(root)}/${text}`)) : direct;
      return { written: unmark(text), paths: paths.map((path) => this.variables.checked(path, at)) };
    });
  }

  private withoutBraces(words: readonly DistWord[]): DistWord[] {
    const expanded: DistWord[] = [];
    for (const { text, at } of this.variables.expand(words)) {
      // The next to be expanded is last.
      const pending = [text];
      for (let word = pending.pop(); word !== undefined; word = pending.pop()) {
        const alternatives = splitBraces(word, at);
        for (const each of alternatives?.reverse() ?? []) pending.push(this.variables.checked(each, at));
        if (!alternatives && word !== '') expanded.push({ text: word, at });
        this.variables.charge(expanded.length, at);
      }
    }
    return expanded;
  }

  private glob(word: Marked, at: Position, wildcards: Wildcards): DistSource[] {
    const tilde = /^~[^/]*/.exec(word)?.[0] ?? '';
    const home = tilde && this.homeOf(unmark(tilde.slice(1)), at);
    const whole = mark(home) + word.slice(tilde.length);
    const sourceOf = (local: ByteString) => ({ local, written: unmark(tilde) + local.slice(home.length) });
    if (!hasWildcard(whole)) return [sourceOf(unmark(whole))];

    const fixed = unmark(splitPath(whole.slice(0, whole.search(/[*?[]/)))[0]);
    const { paths } = this;
    if (!ifPresent(() => paths.source.openDirectory(paths.home, fixed).close() ?? true)) {
      if (wildcards === 'optional') return [sourceOf(unmark(whole))];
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
