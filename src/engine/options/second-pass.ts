import type { Settings } from './settings.ts';

/** The first pass may have left a file `halfWritten`, `backedUp` the old one, or `moved` one out of the source. */
type Hazard = 'halfWritten' | 'backedUp' | 'moved';

interface Harm {
  readonly hazard: Hazard;
  readonly isPossible: (settings: Settings) => unknown;
  readonly options: string;
  readonly reason: string;
}

const HALF_WRITTEN = 'a file left half-written in place would pass for the old one';
const HARMS: readonly Harm[] = [
  {
    hazard: 'halfWritten',
    isPossible: (it) => it.inplace && (it.update || it.ignoreExisting || it.backup || (it.sizeOnly && !it.append)),
    options: '--inplace or --append together with --update, --ignore-existing, --size-only or --backup',
    reason: HALF_WRITTEN,
  },
  {
    hazard: 'halfWritten',
    isPossible: (it) => it.partial && it.partialDir === undefined && (it.ignoreExisting || it.backup),
    options: '--partial together with --ignore-existing or --backup',
    reason: HALF_WRITTEN,
  },
  {
    hazard: 'backedUp',
    isPossible: (it) => it.backup && !it.checksum && !it.sizeOnly && (it.ignoreTimes || !it.times),
    options: '--backup and -I, or --backup without -t',
    reason: 'a file that is sent again would replace its own backup',
  },
  {
    hazard: 'moved',
    isPossible: (it) => it.removeSourceFiles,
    options: '--remove-source-files',
    reason: 'the files that have been moved would pass for extra ones',
  },
];

/** Why the same transfer must not be run again, if so. The caller knows that the `averted` hazards cannot arise. */
export function harmOfSecondPass(settings: Settings, ...averted: Hazard[]): Harm | undefined {
  return HARMS.find(({ hazard, isPossible }) => !averted.includes(hazard) && isPossible(settings));
}
