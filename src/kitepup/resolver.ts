import { addTo } from '../engine/core/group-by.ts';
import { cached } from '../engine/core/once.ts';
import { labelOf, type PackageRelease } from './formats/catalog.ts';
import { PackageError, type Requirement } from './formats/document.ts';
import { isInRange } from './formats/versions.ts';

/** The problem is NP-complete, so a catalog could be made that no search gets through. */
const MAX_TRIES = 1_000_000;

interface Need extends Requirement {
  readonly by?: PackageRelease;
}

type Terms = ReadonlyMap<string, ReadonlySet<PackageRelease>>;

/** No solution has, for every package that `terms` names, one of the releases given there. */
interface DeadEnd {
  readonly terms: Terms;
  readonly reason: string;
}

export const fits = (release: PackageRelease, { name, range }: Requirement): boolean =>
  release.name === name && isInRange(release, range);

const isSame = (a: Requirement, b: Requirement) => a.name === b.name && a.range === b.range;

/**
 * Picks one release of each package that is asked for or required, with what each requires ahead of it.
 * `candidatesOf` gives a package's releases, the preferred first. Earlier wishes get their preference first.
 */
export function resolve(
  wishes: readonly Requirement[],
  candidatesOf: (name: string) => readonly PackageRelease[],
): PackageRelease[] {
  const search = new Search([...wishes], candidatesOf);
  const deadEnd = search.meetNeeds(0);
  if (deadEnd) throw new PackageError(deadEnd.reason);
  const { chosen } = search;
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

/** At a dead end it goes back to the last choice that had a part in it, and never enters that dead end again. */
class Search {
  readonly chosen = new Map<string, PackageRelease>();
  private readonly candidates = new Map<string, readonly PackageRelease[]>();
  /** By each package that they name. */
  private readonly learned = new Map<string, DeadEnd[]>();
  private tries = 0;

  constructor(
    private readonly needs: Need[],
    private readonly candidatesOf: (name: string) => readonly PackageRelease[],
  ) {}

  /** Meets the needs from `first` on, or gives the dead end that the choices so far have led into. */
  meetNeeds(first: number): DeadEnd | undefined {
    for (let index = first; index < this.needs.length; index++) {
      const need = this.needs[index] as Need;
      const taken = this.chosen.get(need.name);
      if (!taken) return this.choose(need, index);
      if (fits(taken, need)) continue;
      const unfit = this.term(need.name, (each) => !fits(each, need));
      return this.learn([this.sourceOf(need), unfit], `${labelOf(taken)} is not ${describe(need)}`);
    }
    return undefined;
  }

  private choose(need: Need, index: number): DeadEnd | undefined {
    const { needs, chosen } = this;
    const deadEnds: DeadEnd[] = [];
    for (const release of this.releasesOf(need.name)) {
      if (deadEnds.some(({ terms }) => terms.get(need.name)?.has(release)) || !fits(release, need)) continue;
      if (++this.tries > MAX_TRIES)
        throw new PackageError(`the versions cannot be settled in ${MAX_TRIES} tries; narrow the ranges`);
      const count = needs.length;
      chosen.set(need.name, release);
      needs.push(...release.requires.map((requirement) => ({ ...requirement, by: release })));
      const deadEnd = this.knownDeadEnd(need.name) ?? this.conflictOf(release) ?? this.meetNeeds(index + 1);
      if (!deadEnd) return undefined;
      needs.length = count;
      chosen.delete(need.name);
      if (!deadEnd.terms.has(need.name)) return deadEnd;
      deadEnds.push(deadEnd);
    }
    const others = deadEnds.map(({ terms }) => new Map([...terms].filter(([name]) => name !== need.name)));
    return this.learn([this.sourceOf(need), ...others], deadEnds[0]?.reason ?? `there is no ${describe(need)}`);
  }

  private knownDeadEnd(name: string): DeadEnd | undefined {
    const isChosen = ([each, releases]: [string, ReadonlySet<PackageRelease | undefined>]) =>
      releases.has(this.chosen.get(each));
    return this.learned.get(name)?.find(({ terms }) => [...terms].every(isChosen));
  }

  private conflictOf(release: PackageRelease): DeadEnd | undefined {
    for (const other of this.chosen.values()) {
      const terms = other === release ? undefined : (this.objection(release, other) ?? this.objection(other, release));
      if (terms) return this.learn(terms, `${labelOf(release)} conflicts with ${labelOf(other)}`);
    }
    return undefined;
  }

  /** A conflict holds against a pre-release too. */
  private objection({ name, conflicts }: PackageRelease, other: PackageRelease): Terms[] | undefined {
    const conflict = conflicts.find((each) => each.name === other.name && isInRange(other, each.range, true));
    return (
      conflict && [
        this.term(name, (each) => each.conflicts.some((own) => isSame(own, conflict))),
        this.term(other.name, (each) => isInRange(each, conflict.range, true)),
      ]
    );
  }

  /** Every release that would have brought the same need. A wish depends on none. */
  private sourceOf(need: Need): Terms {
    return need.by ? this.term(need.by.name, ({ requires }) => requires.some((own) => isSame(own, need))) : new Map();
  }

  private term(name: string, holds: (release: PackageRelease) => boolean): Terms {
    return new Map([[name, new Set(this.releasesOf(name).filter(holds))]]);
  }

  /** Notes that these cannot all hold at once. */
  private learn(parts: readonly Terms[], reason: string): DeadEnd {
    const terms = new Map<string, ReadonlySet<PackageRelease>>();
    for (const [name, releases] of parts.flatMap((part) => [...part]))
      terms.set(name, new Set([...(terms.get(name) ?? releases)].filter((release) => releases.has(release))));
    const deadEnd = { terms, reason };
    for (const name of terms.keys()) addTo(this.learned, name, deadEnd);
    return deadEnd;
  }

  private releasesOf(name: string): readonly PackageRelease[] {
    return cached(this.candidates, name, () => this.candidatesOf(name));
  }
}

const describe = ({ name, range, by }: Need) => `${name}@${range}${by ? `, which ${labelOf(by)} requires` : ''}`;
