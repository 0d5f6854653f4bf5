// The format is that of deb(5). The compiled code is not in the package: its postinst has the carried Node make it.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, readFileSync, writeFileSync } from 'node:fs';
import { MANIFEST, packTar } from './contents.js';
import { layOut } from './linux.js';

const CONTROL = readFileSync('packaging/debian/control', 'utf8');
const OTHER_LICENCES = `
The licence of the Node that this package carries is in LICENSE.node, beside this
file. Each library in /usr/lib/kitesync/node_modules has its own in its folder.
`;

export function debianPackage(cpu, { work, isQuick }) {
  const architecture = cpu === 'x64' ? 'amd64' : cpu;
  const [data, control] = [`${work}/data`, `${work}/control`];
  const shell = (script) => execFileSync('sh', ['-ec', script], { cwd: data, encoding: 'utf8' });
  const heading = '#!/usr/lib/kitesync/node';
  const home = layOut(`${data}/usr`, { cpu, heading, zshFolder: 'vendor-completions', work });
  // Debian's own liblz4 serves in its place.
  shell('rm -r usr/lib/kitesync/node_modules/lz4-napi usr/lib/kitesync/node_modules/@*/lz4-napi-*');
  shell('find usr/lib -type d -empty -delete');
  cpSync('scripts/warm-caches.js', `${home}/warm-caches.js`);
  writeFileSync(`${data}/usr/share/doc/kitesync/changelog`, changelog());
  shell('gzip -9n usr/share/man/man1/* usr/share/doc/kitesync/changelog');
  writeFileSync(`${data}/usr/share/doc/kitesync/copyright`, readFileSync('LICENSE', 'utf8') + OTHER_LICENCES);

  cpSync('packaging/debian', control, { recursive: true });
  for (const script of ['postinst', 'prerm', 'postrm']) chmodSync(`${control}/${script}`, 0o755);
  const kibibytes = Number.parseInt(shell('du -sk --apparent-size .'), 10);
  const fields = `Version: ${MANIFEST.version}\nArchitecture: ${architecture}\nInstalled-Size: ${kibibytes}\n`;
  writeFileSync(`${control}/control`, CONTROL + fields);
  writeFileSync(`${control}/md5sums`, shell('find usr -type f -exec md5sum {} +'));

  const file = `${work}/kitesync_${MANIFEST.version}_${architecture}.deb`;
  const packed = (folder) => readFileSync(packTar(`${folder}.tar.gz`, folder, '.', isQuick));
  const members = {
    'debian-binary': Buffer.from('2.0\n'),
    'control.tar.gz': packed(control),
    'data.tar.gz': packed(data),
  };
  writeFileSync(file, arArchive(members));
  return file;
}

/** As deb-changelog(5) has it. The brackets are for an address, where the maintainer has one. */
function changelog() {
  const [, name, address = '<>'] = /^Maintainer: (.*?)(?: (<.*>))?$/m.exec(CONTROL);
  const date = new Date().toUTCString().replace('GMT', '+0000');
  const change = 'CHANGELOG.md in this directory has the changes, and the steps to upgrade.';
  return `kitesync (${MANIFEST.version}) unstable; urgency=medium\n\n  * ${change}\n\n -- ${name} ${address}  ${date}\n`;
}

function arArchive(members) {
  const parts = Object.entries(members).flatMap(([name, content]) => {
    const [time, owner, group, mode] = ['0'.padEnd(12), '0'.padEnd(6), '0'.padEnd(6), '100644'.padEnd(8)];
    const header = `${name.padEnd(16)}${time}${owner}${group}${mode}${`${content.length}`.padEnd(10)}\`\n`;
    return [Buffer.from(header), content, Buffer.alloc(content.length % 2, '\n')];
  });
  return Buffer.concat([Buffer.from('!<arch>\n'), ...parts]);
}
