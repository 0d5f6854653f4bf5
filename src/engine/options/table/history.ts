import { CACHE_MARKER, parseKeep, parseMarker, parseTime } from '../history.ts';
import { ALL, fast, flag, named, type Section, setting } from '../option.ts';

export const HISTORY: Section = {
  title: 'Snapshots',
  options: [
    {
      ...fast(
        setting('snapshot=TIME', 'snapshot', 'add a dated snapshot to the destination, a store', (value, name) =>
          value === 'now' ? value : parseTime(name, value, 'start'),
        ),
      ),
      bare: 'now',
    },
    {
      ...named('keep=COUNTS', 'then prune to the newest of each period, such as 7d,4w,12m'),
      allows: { keep: ALL },
      set: (options, value) => void Object.assign(options, { keep: parseKeep(value, options.keep) }),
    },
    fast(flag('snapshots', 'listsSnapshots', 'neither', "list a store's snapshots")),
    fast(flag('prometheus', 'prometheus', 'neither', "list them in Prometheus's text format")),
    fast(
      setting('as-of=TIME', 'asOf', "copy from a store's newest snapshot at or before TIME", (value, name) => {
        if (value.endsWith('.partial')) return { name: value };
        return { time: value === 'now' || value === 'latest' ? undefined : parseTime(name, value, 'end') };
      }),
    ),
    {
      ...named('exclude-caches', 'leave out what is in a directory that has a CACHEDIR.TAG'),
      allows: { markers: ALL },
      set: ({ markers }) => void markers.push(CACHE_MARKER),
    },
    {
      ...named('exclude-if-present=NAME', 'the same for NAME, or with NAME:TEXT for one that starts with TEXT'),
      allows: { markers: ALL },
      set: ({ markers }, value) => void markers.push(parseMarker(value)),
    },
  ],
};
