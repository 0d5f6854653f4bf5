import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { startRelay } from '../test/support/relay.js';
import { generated, largeFiles } from './data.js';
import { sshd } from './sshd.js';
import { checkSame, makeSmallFiles, PROGRAMS, scaled, sh, timed, timedTransfer } from './tools.js';

const ROUND_TRIP_MILLISECONDS = 40;

const bySftp = (shell, source) =>
  timedTransfer(PROGRAMS.kitesync, ['-a', '-e', shell, `${source}/`, `sftp://host${resolve('copy')}`]);

const YARDSTICKS = {
  rsync: (shell) => timed('rsync', ['-a', '-e', shell, 'tree/', `host:${resolve('copy')}`]),
  /** It has an ssh client of its own. It is told to run nothing on the host, as on one that offers only SFTP. */
  'rclone with 32 transfers'(shell) {
    const [, port, key] = /-p (\d+) -i (\S+)/.exec(shell);
    const remote = `:sftp,host=127.0.0.1,port=${port},key_file=${key},disable_hashcheck,shell_type=none:`;
    const words = ['--config=/dev/null', '-q', '--transfers=32', '--checkers=32', 'sync'];
    return timed('rclone', [...words, 'tree/', remote + resolve('copy')]);
  },
};

function smallFiles(title, reset, yardstick) {
  return {
    name: `SFTP at 40 ms, 1,280 files: ${title} (beside ${yardstick})`,
    prepare: generated('tree', () => makeSmallFiles('tree', scaled(1280), 10)),
    async measure(program) {
      const { port, through } = await sshd();
      const relay = await startRelay(port, { delay: ROUND_TRIP_MILLISECONDS / 2 });
      sh(`rm -rf copy; ${reset}`);
      const copy = program === PROGRAMS.rsync ? YARDSTICKS[yardstick] : bySftp;
      const result = await copy(through(relay.port), 'tree').finally(relay.stop);
      // rclone sets no modes, and no times of directories.
      checkSame('tree/', 'copy', program === PROGRAMS.rsync ? '-r' : '-a');
      return result;
    },
    finish: () => sh('rm -rf copy'),
  };
}

const LARGE_FILE = {
  name: 'SFTP on loopback: 1 GiB (beside sftp)',
  prepare: largeFiles,
  async measure(program) {
    const { command } = await sshd();
    sh('rm -rf copy; mkdir copy');
    writeFileSync('batch', `put -p large/file ${resolve('copy')}/\n`);
    const options = command.replace(' -p ', ' -P ').split(' ').slice(1);
    const result = await (program === PROGRAMS.rsync
      ? timed('sftp', [...options, '-qb', 'batch', 'host'])
      : bySftp(command, 'large'));
    checkSame('large/', 'copy', '-r');
    return result;
  },
  finish: () => sh('rm -rf copy'),
};

export const SFTP = [
  smallFiles('first', '', 'rclone with 32 transfers'),
  smallFiles('unchanged', 'cp -a tree copy', 'rclone with 32 transfers'),
  smallFiles('first', '', 'rsync'),
  smallFiles('unchanged', 'cp -a tree copy', 'rsync'),
  LARGE_FILE,
];
