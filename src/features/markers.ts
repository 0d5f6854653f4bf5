// --exclude-caches and --exclude-if-present become plain rules, which a stock rsync can follow at either end.
import type { ByteString } from '../engine/core/bytes.ts';
import { type Entry, pathOf } from '../engine/core/entry.ts';
import { UsageError } from '../engine/core/errors.ts';
import type { EventSink, TransferEvent } from '../engine/core/events.ts';
import { isDirectory, isRegular } from '../engine/core/mode.ts';
import { joinPath, partsOf } from '../engine/core/path.ts';
import { here } from '../engine/ends/place.ts';
import { routeBetween } from '../engine/ends/route.ts';
import { patternFor } from '../engine/filter/gitignore.ts';
import { excludeRule, type Rule } from '../engine/filter/rule.ts';
import { runPlainTransfer } from '../engine/session/plain.ts';
import { sourcesOf } from '../engine/session/setup.ts';
import { derived, type Feature, type Transfer } from '../engine/session/transfer.ts';
import { haveOverlap } from '../engine/transfer/sender/scan/argument.ts';
import { withRetries } from './retry.ts';

/** A larger file is not read for its first words, and so marks nothing. */
const LARGEST_TAG = 1024 ** 2;
/** What a file takes in memory besides its content. */
const ROOM_PER_TAG = 4096;

export const withMarkers: Feature = async (transfer, emit, next) => {
  const { end, route, names } = transfer;
  const { markers, relative } = end.settings;
  const sources = sourcesOf(route.sources, names, relative);
  if (haveOverlap(sources)) {
    const reason = 'cannot tell apart sources that land in one directory; use -R, or no final slashes';
    throw new UsageError(`--exclude-caches and --exclude-if-present ${reason}`);
  }
  const candidates = await findNamesakes(transfer, emit);
  const tags = candidates.filter(
    ({ name, mode, size }) =>
      isRegular(mode) && size <= LARGEST_TAG && markers.some((marker) => marker.name === name && marker.header !== ''),
  );
  const contents = new Map<ByteString, Buffer>();
  for (const base of new Set(sources.map((source) => source.base))) {
    // A remote wildcard stands for names that only the listing has.
    const tops = sources.filter((source) => source.base === base).map(({ parts }) => parts.join('/').split(/[*?[]/)[0]);
    const own = tags.filter((tag) => tops.some((top = '') => pathOf(tag).startsWith(top)));
    const room = own.reduce((sum, { size }) => sum + size + ROOM_PER_TAG, LARGEST_TAG);
    const fetched = own.length > 0 ? await route.from.fetch(base, own.map(pathOf), room) : undefined;
    for (const [path, content] of fetched ?? []) contents.set(path, content);
  }
  const startOf = (entry: Entry, length: number) => contents.get(pathOf(entry))?.toString('latin1', 0, length) ?? '';
  const found = candidates.filter((entry) =>
    markers.some(({ name, header }) => name === entry.name && startOf(entry, header.length) === header),
  );
  return next({ ...transfer, rules: [...rulesFor(found, transfer), ...transfer.rules] }, emit);
};

/** Lists the sources as the transfer would see them, for whatever has a marker's name. */
async function findNamesakes(transfer: Transfer, emit: EventSink): Promise<Entry[]> {
  const { route, end } = transfer;
  const { markers, retries } = end.settings;
  const wanted = markers.map(({ name }) => excludeRule(patternFor([name]).slice(1), { include: true }));
  const rest = [excludeRule('*/', { include: true }), excludeRule('*')];
  // Between two hosts, -M is for the destination.
  const remoteOptions = route.from.server && route.to.server ? [] : end.settings.remoteOptions;
  const listing = {
    ...derived(transfer, {
      remoteOptions,
      links: true,
      batch: undefined,
      removeSourceFiles: false,
      capturesErrors: true,
    }),
    route: routeBetween(route.from, route.sources, route.from.at(here()), undefined),
    rules: [...wanted, ...transfer.rules, ...transfer.cvsRules, ...rest],
  };
  const found = new Map<ByteString, Entry>();
  const complaints: TransferEvent[] = [];
  const listen: EventSink = (event) => {
    if (event.type === 'problem' || event.type === 'peer-text') complaints.push(event);
    else if (event.type === 'listed' && markers.some(({ name }) => name === event.entry.name))
      found.set(pathOf(event.entry), event.entry);
  };
  // What this cannot read, the transfer itself reports.
  await (retries > 0 ? withRetries(listing, listen, runPlainTransfer) : runPlainTransfer(listing, listen)).catch(
    (failure) => {
      complaints.forEach(emit);
      throw failure;
    },
  );
  return [...found.values()];
}

/** As in tar and restic, the directory and its marker are sent, unless a rule of the user's excludes them. */
function rulesFor(found: readonly Entry[], { end, rules }: Transfer): Rule[] {
  const own = end.rules(rules.filter(({ dirMerge }) => !dirMerge)).filterFor('sender', '/');
  const ruleFor = (entry: Entry, pattern: ByteString, include: boolean) =>
    excludeRule(pattern, { include, builtIn: true, place: `the marker ${joinPath(entry.parent, entry.name)}` });
  const sent = found.filter((entry) => !own.excludes(pathOf(entry), isDirectory(entry.mode)));
  return [
    ...sent.map((entry) => ruleFor(entry, patternFor(partsOf(pathOf(entry))), true)),
    ...found.map((entry) => ruleFor(entry, patternFor(partsOf(entry.parent), '/*'), false)),
  ];
}
