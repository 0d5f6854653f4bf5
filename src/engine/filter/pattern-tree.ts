import type { ByteString } from '../core/bytes.ts';
import { addTo } from '../core/group-by.ts';
import { accepts, DOUBLE_STAR, STAR, type Token, tokenEnd, tokenOf } from './wildcard.ts';

/** So many patterns are tried sooner than told apart. */
const FEW = 8;
const NO_BRANCHES: readonly Branch[] = [];

const isStar = ({ token }: Branch) => token === STAR || token === DOUBLE_STAR;

/** The patterns that begin alike, up to `offset`, where `token` ends. */
class Branch {
  /** Plain text with which they all go on. */
  stem: ByteString = '';
  stars = NO_BRANCHES;
  others = NO_BRANCHES;
  /** Those of `others` that a byte leads to. Undefined until the branch is split. */
  byByte: Map<number, readonly Branch[]> | undefined;
  /** The furthest place at which it has been tried; see `PatternTree.base`. */
  tried = -1;
  readonly lowest: number;

  /** `members` are in ascending order. Once it is split, they are those that end after the stem. */
  constructor(
    public members: number[],
    readonly offset = 0,
    readonly token?: Token,
  ) {
    this.lowest = members[0] ?? Number.POSITIVE_INFINITY;
  }

  split(patternOf: (member: number) => ByteString): void {
    const { members, offset } = this;
    let stem = /^[^*?[\\]*/.exec(patternOf(this.lowest).slice(offset))?.[0] ?? '';
    for (const member of members) while (stem && !patternOf(member).startsWith(stem, offset)) stem = stem.slice(0, -1);
    const at = offset + stem.length;
    const groups = new Map<ByteString, number[]>();
    for (const member of members) {
      const pattern = patternOf(member);
      const end = at < pattern.length ? tokenEnd(pattern, at) : at;
      if (end !== undefined) addTo(groups, pattern.slice(at, end), member);
    }
    [this.stem, this.members, this.byByte] = [stem, groups.get('') ?? [], new Map()];
    groups.delete('');
    // A copy has no room to grow, and so takes less memory.
    const branches = Array.from(groups, ([text, some]) => new Branch(some.slice(), at + text.length, tokenOf(text)));
    this.stars = branches.filter(isStar);
    this.others = branches.filter((branch) => !isStar(branch));
  }

  after(byte: number): readonly Branch[] {
    const known = this.byByte?.get(byte);
    if (known) return known;
    const found = this.others.filter(({ token }) => accepts(token, byte));
    this.byByte?.set(byte, found.length > 0 ? found.slice() : NO_BRANCHES);
    return found;
  }
}

/**
 * Finds, among many wildcard patterns, the few that a text could match. Those that begin alike are followed together,
 * so a search costs by the text, and hardly by their number. The tree grows only where texts lead.
 */
export class PatternTree {
  private readonly root: Branch;
  /** Places count on from one text to the next, so that no branch has to be reset. */
  private base = 0;
  private text: ByteString = '';
  private best = 0;
  private matches: (member: number) => boolean = () => false;

  constructor(
    members: number[],
    private readonly patternOf: (member: number) => ByteString,
  ) {
    this.root = new Branch(members);
  }

  /**
   * The lowest member for which `matches` holds, or else `limit`. Its pattern must match `text` from the start, or from
   * either side of a slash, to the end or to a final slash.
   */
  find(text: ByteString, limit: number, matches: (member: number) => boolean): number {
    this.base += this.text.length + 1;
    this.text = text;
    this.best = limit;
    this.matches = matches;
    this.follow(this.root, 0);
    for (let slash = text.indexOf('/'); slash >= 0; slash = text.indexOf('/', slash + 1)) {
      this.follow(this.root, slash);
      this.follow(this.root, slash + 1);
    }
    return this.best;
  }

  /** A branch is reached at ever later places, so none is tried twice, however many stars lead to it. */
  private follow(branch: Branch, first: number): void {
    const { text, base } = this;
    if (branch.lowest >= this.best || base + first <= branch.tried) return;
    if (!branch.byByte && branch.members.length <= FEW) {
      branch.tried = base + text.length;
      this.tryEach(branch.members);
      return;
    }
    if (!branch.byByte) branch.split(this.patternOf);
    const { token, stem } = branch;
    const slash = token === STAR ? text.indexOf('/', first) : token === DOUBLE_STAR ? -1 : first;
    const last = slash < 0 ? text.length : slash;
    branch.tried = base + last;
    for (let start = first; start <= last; start++) {
      if (stem !== '' && !text.startsWith(stem, start)) continue;
      const at = start + stem.length;
      if (at === text.length || (at === text.length - 1 && text[at] === '/')) this.tryEach(branch.members);
      for (const star of branch.stars) this.follow(star, at);
      if (at < text.length) for (const next of branch.after(text.charCodeAt(at))) this.follow(next, at + 1);
    }
  }

  private tryEach(members: readonly number[]): void {
    for (const member of members) {
      if (member >= this.best) return;
      if (this.matches(member)) this.best = member;
    }
  }
}
