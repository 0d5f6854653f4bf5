import { labelOf, type PackageRelease } from './formats/catalog.ts';
import { PackageError, type Requirement } from './formats/document.ts';
import { compareVersions, isInRange } from './formats/versions.ts';

/** The search is exponential at worst. */
const MAX_TRIES = 100_000;

interface Need extends Requirement {
  readonly by?: string;
}

export const fits = (release: PackageRelease, { name, range }: Requirement): boolean =>
  release.name === name && isInRange(release, range);

/** A conflict holds against a pre-release too. */
const clashes = (a: PackageRelease, b: PackageRelease) =>
  a.conflicts.some(({ name, range }) => name === b.name && isInRange(b, range, true));

export const newestFirst = (releases: Iterable<PackageRelease>, name: string): PackageRelease[] =>
  [...releases].filter((release) => release.name === name).sort((a, b) => compareVersions(b, a));

/**
 * Picks one release of each package that is asked for or required, with what each requires ahead of it.
 * `candidatesOf` gives a package's releases, the preferred first.
 */
export function resolve(
  wishes: readonly Requirement[],
  candidatesOf: (name: string) => readonly PackageRelease[],
): PackageRelease[] {
  const chosen = new Map<string, PackageRelease>();
  let problem: string | undefined;
  let tries = 0;
  const isMet = (need: Need) => chosen.has(need.name) && fits(chosen.get(need.name) as PackageRelease, need);
  const meet = (needs: readonly Need[]): boolean => {
    const open = needs.findIndex((need) => !isMet(need));
    const need = needs[open];
    if (!need) return true;
    const rest = needs.slice(open + 1);
    const taken = chosen.get(need.name);
    const candidates = taken ? [] : candidatesOf(need.name).filter((release) => fits(release, need));
    const wanted = `${need.name}@${need.range}${need.by ? `, which ${need.by} requires` : ''}`;
    if (candidates.length === 0) problem ??= taken ? `${labelOf(taken)} is not ${wanted}` : `there is no ${wanted}`;
    for (const release of candidates) {
      if (++tries > MAX_TRIES)
        throw new PackageError(`the versions cannot be settled in ${MAX_TRIES} tries: ${problem}`);
      const conflicting = [...chosen.values()].find((other) => clashes(release, other) || clashes(other, release));
      if (conflicting) problem ??= `${labelOf(release)} conflicts with ${labelOf(conflicting)}`;
      if (conflicting) continue;
      chosen.set(release.name, release);
      if (meet([...rest, ...release.requires.map((requirement) => ({ ...requirement, by: labelOf(release) }))]))
        return true;
      chosen.delete(release.name);
    }
    return false;
  };
  if (!meet(wishes)) throw new PackageError(problem ?? '');
  const ordered: PackageRelease[] = [];
  const place = ({ name }: Requirement) => {
    const release = chosen.get(name);
    chosen.delete(name);
    release?.requires.forEach(place);
    if (release) ordered.push(release);
  };
  wishes.forEach(place);
  return ordered;
}
