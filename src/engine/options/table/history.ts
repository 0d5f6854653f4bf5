import { CACHE_MARKER, parseKeep, parseMarker, parseTime } from '../history.ts';
import { ALL, type Section } from '../option.ts';
import { flag, option, setting } from './row.ts';

const parseSnapshotTime = (value: string, name: string) => (value === 'now' ? value : parseTime(name, value, 'start'));

function parseAsOf(value: string, name: string) {
  if (value.endsWith('.partial')) return { name: value };
  return { time: value === 'now' || value === 'latest' ? undefined : parseTime(name, value, 'end') };
}

const marker = (spelling: string, help: string, parse: typeof parseMarker) =>
  option(spelling, help, ({ markers }, value) => markers.push(parse(value))).fast(ALL, 'markers');

export const HISTORY: Section = {
  title: 'Snapshots',
  options: [
    setting('snapshot=TIME', 'snapshot', 'add a dated snapshot to the destination, a store', parseSnapshotTime)
      .orElse('now')
      .fast(),
    setting('keep=COUNTS', 'keep', 'then prune to the newest of each period, such as 7d,4w,12m')
      .does((it, value) => Object.assign(it, { keep: parseKeep(value, it.keep) }))
      .fast(),
    flag('snapshots', 'listsSnapshots', "list a store's snapshots").fast(),
    flag('prometheus', 'prometheus', "list them in Prometheus's text format").fast(),
    setting('as-of=TIME', 'asOf', "copy from a store's newest snapshot at or before TIME", parseAsOf).fast(),
    marker('exclude-caches', 'leave out what is in a directory that has a CACHEDIR.TAG', () => CACHE_MARKER),
    marker(
      'exclude-if-present=NAME',
      'the same for NAME, or with NAME:TEXT for one that starts with TEXT',
      parseMarker,
    ),
  ],
};
