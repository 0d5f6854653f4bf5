import { resolve } from 'node:path';
import { environmentFor, findMinio, NO_MINIO, startMinio } from '../test/support/minio.js';
import { startRelay } from '../test/support/relay.js';
import { generated, largeFiles } from './data.js';
import {
  atEnd,
  checkSame,
  finished,
  freePort,
  makeSmallFiles,
  PROGRAMS,
  SETTINGS,
  scaled,
  sh,
  timed,
} from './tools.js';

const ROUND_TRIP_MILLISECONDS = 20;
const BUCKET = { [PROGRAMS.rsync]: 's3:bucket/copy', [PROGRAMS.kitesync]: 's3://bucket/copy/' };

/** The arguments of `env` that run a program against the service on a port. */
const against = (port, ...command) => [
  ...Object.entries({ ...environmentFor(port), XDG_CACHE_HOME: resolve('cache') }).map((pair) => pair.join('=')),
  ...command,
];

/** Each run has a new MinIO. `words` are rclone's. With `isFilled`, each program first makes its own copy. */
function row(name, source, { prepare, words, delay, isFilled }) {
  return {
    name,
    prepare,
    get obstacle() {
      return findMinio() ? undefined : NO_MINIO;
    },
    async measure(program) {
      sh('rm -rf minio cache copy');
      const { port, stop } = await startMinio(resolve('minio'), await freePort());
      const finish = atEnd(stop);
      const relay = delay && (await startRelay(port, { delay }));
      const command =
        program === PROGRAMS.rsync
          ? ['rclone', '-q', ...words, 'sync']
          : [program, ...SETTINGS.words, '-a', '--delete'];
      const copy = against(relay?.port ?? port, ...command, source, BUCKET[program]);
      try {
        if (isFilled) await finished('env', copy);
        const result = await timed('env', copy);
        await finished('env', against(port, PROGRAMS.kitesync, '-a', BUCKET[PROGRAMS.kitesync], 'copy'));
        checkSame(source, 'copy', '-r');
        return result;
      } finally {
        relay?.stop();
        await finish();
      }
    },
    finish: () => sh('rm -rf minio cache copy'),
  };
}

const SMALL = {
  prepare: generated('objects', () => makeSmallFiles('objects', scaled(5000))),
  words: ['--transfers=32', '--checkers=32'],
  delay: ROUND_TRIP_MILLISECONDS / 2,
};

export const S3 = [
  row('MinIO at 20 ms, 5,000 files: first (beside rclone with 32 transfers)', 'objects/', SMALL),
  row('MinIO at 20 ms, 5,000 files: unchanged (beside rclone with --fast-list --checksum)', 'objects/', {
    ...SMALL,
    words: [...SMALL.words, '--fast-list', '--checksum'],
    isFilled: true,
  }),
  row('MinIO on loopback: 1 GiB (beside rclone)', 'large/', { prepare: largeFiles, words: [] }),
];
