import { appendFileSync, existsSync, writeFileSync } from 'node:fs';
import { beside, checkSame, makeSmallFiles, PROGRAMS, scaled, sh, timed } from './tools.js';

const HOSTS = Array.from({ length: 50 }, (_, number) => `h${number}`);
const PARALLEL = '4';

function changeOnePercent() {
  for (let index = 0; index < scaled(5000); index += 100)
    appendFileSync(`tree/d0/d${index / 100}/file-${index}.dat`, 'x');
}

/** Each host is a directory, in which a stand-in for ssh runs the command. */
const writeShell = () =>
  writeFileSync('to-host', '#!/bin/sh\ncd "hosts/$1"; shift; HOME=$PWD exec sh -c "exec $*"\n', { mode: 0o755 });

export const KITEDIST = [
  {
    name: 'kitedist: 5,000 files, 1% changed, to 50 hosts (beside `xargs -P`)',
    quick: true,
    prepare() {
      if (!existsSync('tree')) makeSmallFiles('tree', scaled(5000));
      writeShell();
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
  {
    name: 'kitedist: --status of 500 hosts',
    async figure() {
      const hosts = Array.from({ length: scaled(500) }, (_, number) => `h${number}`);
      writeShell();
      writeFileSync('Distfile', `site -> ( ${hosts.join(' ')} ) install -oatomic app ;\n`);
      sh(
        `mkdir -p site hosts/h0; for page in one three; do echo $page >site/page; ${beside('kitedist')} -P ./to-host -m h0; done`,
      );
      for (const host of hosts.slice(1)) sh(`cp -a hosts/h0 hosts/${host}`);
      const { seconds } = await timed(beside('kitedist'), ['--status', '-P', './to-host']);
      sh('rm -rf hosts site');
      return `${seconds.toFixed(2)} s`;
    },
  },
];
