import { mkdirSync, writeFileSync } from 'node:fs';
import { startRelay } from '../test/support/relay.js';
import { largeFiles } from './data.js';
import { checkSame, finished, noise, PROGRAMS, sh, withDaemon } from './tools.js';

const GIBIBYTE = 1024 ** 3;
const share = (bytes) => `${((100 * bytes) / GIBIBYTE).toFixed(2)}%`;

/** Pulls from a stock rsync daemon, and gives the bytes that each connection carried. */
function pull(source, option, meddle) {
  return withDaemon(PROGRAMS.rsync, async (port) => {
    const relay = await startRelay(port, { meddle });
    await finished(PROGRAMS.kitesync, [
      '-a',
      '--delete',
      option,
      `rsync://127.0.0.1:${relay.port}/here/${source}`,
      'copy',
    ]);
    relay.stop();
    checkSame(source, 'copy');
    return relay.bytes;
  });
}

export const RESENDING = [
  {
    name: '`--detect-renames`: a directory of 1 GiB in 4,096 files is renamed; share of it on the wire',
    async figure() {
      const next = noise(4);
      mkdirSync('moved/before', { recursive: true });
      for (let index = 0; index < 4096; index++) writeFileSync(`moved/before/${index}`, next(GIBIBYTE / 4096));
      sh('rm -rf copy; cp -a moved copy; mv moved/before moved/after');
      const [bytes] = await pull('moved/', '--detect-renames');
      sh('rm -rf moved copy');
      return share(bytes);
    },
  },
  {
    name: '`--retry`: a 1 GiB file is cut at 90%; share of it on the wire afterwards',
    async figure() {
      largeFiles();
      sh('rm -rf copy');
      const [, bytes] = await pull(
        'large/',
        '--retry=1',
        (_, { connection, offset }) => connection === 0 && offset > 0.9 * GIBIBYTE && 'cut',
      );
      return share(bytes);
    },
  },
];
