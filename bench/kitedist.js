import { appendFileSync, existsSync, writeFileSync } from 'node:fs';
import { beside, checkSame, makeSmallFiles, PROGRAMS, sh, timed } from './tools.js';

const HOSTS = Array.from({ length: 50 }, (_, number) => `h${number}`);
const PARALLEL = '4';

function changeOnePercent() {
  for (let index = 0; index < 5000; index += 100) appendFileSync(`tree/d0/d${index / 100}/file-${index}.dat`, 'x');
}

/** Each host is a directory, in which a stand-in for ssh runs stock rsync. */
export const KITEDIST = [
  {
    name: 'kitedist: 5,000 files, 1% changed, to 50 hosts (beside `xargs -P`)',
    prepare() {
      if (!existsSync('tree')) makeSmallFiles('tree', 5000);
      writeFileSync('to-host', '#!/bin/sh\ncd "hosts/$1"; shift; exec sh -c "exec $*"\n', { mode: 0o755 });
      writeFileSync('Distfile', `tree -> ( ${HOSTS.join(' ')} ) install tree ;\n`);
      writeFileSync('host-names', HOSTS.join('\n'));
      for (const host of HOSTS) sh(`mkdir -p hosts/${host}; cp -a tree hosts/${host}`);
    },
    async measure(program) {
      changeOnePercent();
      const result = await (program === PROGRAMS.rsync
        ? timed('xargs', ['-a', 'host-names', '-P', PARALLEL, '-I@', 'rsync', '-a', '-e', './to-host', 'tree', '@:'])
        : timed(beside('kitedist'), ['-M', PARALLEL, '-P', './to-host']));
      for (const host of HOSTS) checkSame('tree/', `hosts/${host}/tree`, '-aO');
      return result;
    },
    finish: () => sh('rm -rf hosts tree'),
  },
];
