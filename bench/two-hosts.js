import { resolve } from 'node:path';
import { realTree } from './data.js';
import { sshd } from './sshd.js';
import { checkSame, PROGRAMS, sh, timed, timedTransfer } from './tools.js';

/** Both hosts are the one sshd, with a stock rsync. The yardstick keeps its local folder from one run to the next. */
function row(title, isFirst) {
  return {
    name: `A real tree between two hosts, ${title} (beside rsync to a local folder and on from there)`,
    prepare() {
      realTree();
      sh(isFirst ? 'true' : 'rsync -a --delete real/ staged; rsync -a --delete real/ copy');
    },
    async measure(program) {
      const words = ['-a', '--delete', '-e', (await sshd()).command];
      const [source, destination] = [`a:${resolve('real')}/`, `b:${resolve('copy')}`];
      if (isFirst) sh('rm -rf staged copy');
      if (program === PROGRAMS.kitesync) {
        const result = await timedTransfer(program, [...words, source, destination]);
        checkSame('real/', 'copy');
        return result;
      }
      const down = await timed(program, [...words, source, 'staged']);
      const up = await timed(program, [...words, 'staged/', destination]);
      return { seconds: down.seconds + up.seconds, megabytes: Math.max(down.megabytes, up.megabytes) };
    },
    finish: () => sh('rm -rf staged copy'),
  };
}

export const TWO_HOSTS = [row('first copy', true), row('nothing changed', false)];
