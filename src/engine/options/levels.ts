import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import type { Side } from '../core/events.ts';

export interface Topic {
  readonly help: string;
  /** Its level without -v, with -v, with -vv and so on; the last holds from there. */
  readonly levels: readonly number[];
  /** The servers that need to be told of it. */
  readonly servers?: readonly Side[];
}

type Levels = Partial<Record<string, number>>;

const BOTH = ['sender', 'receiver'] as const;
const HIGHEST_LEVEL = 4;

const INFO = {
  backup: { help: 'each backup that is made', levels: [0, 0, 1], servers: ['receiver'] },
  copy: { help: 'files that the receiver copies from its own side', levels: [0, 1], servers: ['receiver'] },
  del: { help: 'each deletion', levels: [0, 1], servers: ['receiver'] },
  flist: { help: '1: that the file list is under way; 2: its length', levels: [0, 1] },
  misc: { help: 'remarks that fit no other topic', levels: [0, 1, 2], servers: BOTH },
  mount: { help: 'mount points that are left alone', levels: [0, 0, 1], servers: BOTH },
  name: { help: '1: the names that change; 2: the others too', levels: [0, 1, 2], servers: BOTH },
  nonreg: { help: 'special files that no option asked for', levels: [1], servers: ['receiver'] },
  progress: { help: '1: the progress of each file; 2: of the whole transfer', levels: [0] },
  remove: { help: 'source files that are removed', levels: [0, 0, 1], servers: ['sender'] },
  skip: {
    help: '1: files that a transfer rule passes over; 2: how they differ',
    levels: [0, 0, 1],
    servers: ['receiver'],
  },
  stats: { help: '1: the closing totals; 2: all statistics; 3: peak memory too', levels: [0, 1], servers: BOTH },
  symsafe: { help: 'symlinks that lead out of the tree', levels: [0, 1], servers: BOTH },
} satisfies Record<string, Topic>;
export const INFO_TOPICS: Record<string, Topic> = INFO;

/** rsync's other topics trace its own internals. Asking for one gets a warning, and not an error: scripts pass them. */
const FOREIGN_DEBUG_TOPICS =
  'acl backup bind chdir del dup exit flist genr hash hlink iconv io own recv send time'.split(' ');

export const DEBUG_TOPICS: Record<string, Topic> = {
  cmd: { help: 'the command that starts the server', levels: [0, 0, 1] },
  connect: { help: 'connections to daemons', levels: [0, 0, 1] },
  deltasum: { help: 'whether deltas are used, and what they saved', levels: [0, 0, 1] },
  filter: { help: 'the rule that decides each name', levels: [0, 0, 1] },
  fuzzy: { help: 'the basis that --fuzzy picks', levels: [0, 0, 0, 1] },
  nstr: { help: 'the checksum and compression that were agreed', levels: [0] },
  proto: { help: 'the protocol version that was agreed', levels: [0, 0, 0, 0, 1] },
};

function levelsAt(topics: Record<string, Topic>, verbosity: number) {
  return Object.fromEntries(
    Object.entries(topics).map(([name, { levels }]) => [name, levels[verbosity] ?? levels.at(-1)]),
  );
}

export const infoLevels = (verbosity: number) => levelsAt(INFO_TOPICS, verbosity) as Record<keyof typeof INFO, number>;
export const debugLevels = (verbosity: number): Levels => levelsAt(DEBUG_TOPICS, verbosity);

/** The topics that were asked for by name and that we cannot show. */
export const foreignTopics = (debug: Levels) => FOREIGN_DEBUG_TOPICS.filter((topic) => debug[topic]);

/** Reads a list such as `name2,stats0`. Gives undefined if it asks for help. */
export function parseLevels(option: 'info' | 'debug', list: ByteString, lenient: boolean) {
  const known = Object.keys(option === 'info' ? INFO_TOPICS : DEBUG_TOPICS);
  const foreign = option === 'info' ? [] : FOREIGN_DEBUG_TOPICS;
  const levels: Record<string, number> = {};
  for (const word of list.split(',').filter((item) => item !== '')) {
    const [, name = '', digits] = /^(\D*)(\d*)$/.exec(word.toLowerCase()) ?? [];
    const level = name === 'none' ? 0 : Math.min(HIGHEST_LEVEL, Number(digits || 1));
    if (name === 'help') return undefined;
    if (name === 'all' || name === 'none')
      for (const topic of level > 0 ? known : [...known, ...foreign]) levels[topic] = level;
    else if (known.includes(name) || foreign.includes(name)) levels[name] = level;
    else if (!lenient) throw new UsageError(`Unknown --${option} item: "${word}"`);
  }
  return levels;
}
