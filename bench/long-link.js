import { resolve } from 'node:path';
import { startRelay } from '../test/support/relay.js';
import { smallFiles } from './data.js';
import { sshd } from './sshd.js';
import { checkSame, PROGRAMS, sh, timedTransfer } from './tools.js';

const LINK = { delay: 20, bitsPerSecond: 10_000_000 };
/** Ten of the copy's files, far apart, get other content and an older time. */
const OUTDATE = `for file in $(find copy -name 'file-0.dat' -o -name 'file-*0000.dat'); do
  echo outdated > $file; touch -d 2019-01-01 $file; done`;

/** The far end is the program that is measured, unless `server` is given. */
function row(title, { pulls = false, server } = {}) {
  const [from, to] = pulls ? ['host:', ''] : ['', 'host:'];
  return {
    name: `10 of 100,000 files changed, sshd at 10 Mbit/s and 40 ms: ${title}`,
    prepare() {
      smallFiles();
      sh('rsync -a --delete small/ copy');
    },
    async measure(program) {
      sh(OUTDATE);
      const { port, through } = await sshd();
      const relay = await startRelay(port, LINK);
      const words = ['-a', '-e', through(relay.port), `--rsync-path=${server ?? program}`];
      const paths = [`${from}${resolve('small')}/`, to + resolve('copy')];
      const result = await timedTransfer(program, [...words, ...paths]).finally(relay.stop);
      if (program === PROGRAMS.kitesync) checkSame('small/', 'copy');
      return { ...result, bytes: relay.bytes.reduce((sum, bytes) => sum + bytes) };
    },
    finish: () => sh('rm -rf copy'),
  };
}

export const LONG_LINK = [
  row('pushed'),
  row('pulled', { pulls: true }),
  row('pushed to stock rsync', { server: PROGRAMS.rsync }),
  row('pulled from stock rsync', { pulls: true, server: PROGRAMS.rsync }),
];
