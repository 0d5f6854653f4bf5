import { mkdirSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { startRelay } from '../test/support/relay.js';
import { generated } from './data.js';
import { sshd } from './sshd.js';
import { checkSame, noise, PROGRAMS, scaled, sh, timed } from './tools.js';

const MEBIBYTE = 1024 ** 2;
const ROUND_TRIP_MILLISECONDS = 300;

const filesOf = (directory, count, size) =>
  generated(directory, () => {
    const next = noise(count);
    mkdirSync(directory);
    for (let index = 0; index < count; index++) writeFileSync(`${directory}/${index}`, next(scaled(size)));
  });

/** `command` is given the value of -e, and gives what to time. */
async function overSlowLink(source, command) {
  const { port, through } = await sshd();
  const relay = await startRelay(port, { delay: ROUND_TRIP_MILLISECONDS / 2 });
  sh('rm -rf copy; mkdir copy');
  const result = await timed(...command(through(relay.port))).finally(relay.stop);
  checkSame(`${source}/`, 'copy', '-rp');
  return result;
}

function row(name, source, prepare, { pulls = false, server = PROGRAMS.rsync, others }) {
  const [from, to] = pulls ? ['host:', ''] : ['', 'host:'];
  const wordsFor = (program) => (program === PROGRAMS.rsync ? [] : ['--streams=8', `--rsync-path=${server}`]);
  return {
    name: `\`--streams=8\`, sshd, 300 ms round trip: ${name}`,
    prepare,
    measure: (program) =>
      overSlowLink(source, (shell) => [
        program,
        ['-a', '-e', shell, ...wordsFor(program), `${from}${resolve(source)}/`, to + resolve('copy')],
      ]),
    others,
  };
}

const UNDER_XARGS = {
  name: 'eight rsyncs under xargs',
  measure: () =>
    overSlowLink('pieces', (shell) => [
      'sh',
      ['-c', `ls -d pieces/* | xargs -P8 -n4 sh -c 'rsync -a -e "$0" "$@" host:$PWD/copy' '${shell}'`],
    ]),
};

const pieces = filesOf('pieces', 32, 8 * MEBIBYTE);
const whole = filesOf('whole', 1, 256 * MEBIBYTE);

export const STREAMS = [
  row('push 32 files of 8 MiB to rsync', 'pieces', pieces, { others: [UNDER_XARGS] }),
  row('pull them from rsync', 'pieces', pieces, { pulls: true }),
  row('push one file of 256 MiB to kitesync', 'whole', whole, { server: PROGRAMS.kitesync }),
  row('pull it from kitesync', 'whole', whole, { pulls: true, server: PROGRAMS.kitesync }),
];
