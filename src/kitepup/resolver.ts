import semver from 'semver';
import { labelOf, type Release } from './formats/catalog.ts';
import { Refusal, type Wish } from './formats/document.ts';

/** The search is exponential at worst. */
const MAX_TRIES = 100_000;

interface Need extends Wish {
  readonly by?: string;
}

export const fits = ({ name, version }: Release, wish: Wish): boolean =>
  name === wish.name && semver.satisfies(version, wish.range, { includePrerelease: wish.range.includes('-') });

/** A conflict holds against a pre-release too. */
const clashes = (a: Release, b: Release) =>
  a.conflicts.some(
    ({ name, range }) => name === b.name && semver.satisfies(b.version, range, { includePrerelease: true }),
  );

export const newestFirst = (releases: Iterable<Release>, name: string): Release[] =>
  [...releases].filter((release) => release.name === name).sort((a, b) => semver.rcompare(a.version, b.version));

/**
 * Picks one release of each package that is wished for or required, with what each requires ahead of it.
 * `candidatesOf` gives a package's releases, the preferred first.
 */
export function resolve(wishes: readonly Wish[], candidatesOf: (name: string) => readonly Release[]): Release[] {
  const chosen = new Map<string, Release>();
  let obstacle: string | undefined;
  let tries = 0;
  const meet = (needs: readonly Need[]): boolean => {
    const open = needs.findIndex((need) => !chosen.has(need.name) || !fits(chosen.get(need.name) as Release, need));
    const need = needs[open];
    if (!need) return true;
    const rest = needs.slice(open + 1);
    const taken = chosen.get(need.name);
    const candidates = taken ? [] : candidatesOf(need.name).filter((release) => fits(release, need));
    const wanted = `${need.name}@${need.range}${need.by ? `, which ${need.by} requires` : ''}`;
    if (candidates.length === 0) obstacle ??= taken ? `${labelOf(taken)} is not ${wanted}` : `there is no ${wanted}`;
    for (const release of candidates) {
      if (++tries > MAX_TRIES) throw new Refusal(`the versions cannot be settled in ${MAX_TRIES} tries: ${obstacle}`);
      const rival = [...chosen.values()].find((other) => clashes(release, other) || clashes(other, release));
      if (rival) obstacle ??= `${labelOf(release)} conflicts with ${labelOf(rival)}`;
      if (rival) continue;
      chosen.set(release.name, release);
      if (meet([...rest, ...release.requires.map((wish) => ({ ...wish, by: labelOf(release) }))])) return true;
      chosen.delete(release.name);
    }
    return false;
  };
  if (!meet(wishes)) throw new Refusal(obstacle ?? '');
  const ordered: Release[] = [];
  const place = ({ name }: Wish) => {
    const release = chosen.get(name);
    chosen.delete(name);
    release?.requires.forEach(place);
    if (release) ordered.push(release);
  };
  wishes.forEach(place);
  return ordered;
}
