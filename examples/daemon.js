// Serves a directory on a free port, and lists it as a client would. Usage: node daemon.js DIRECTORY
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { list, startDaemon } from 'kitesync';

const home = mkdtempSync(`${tmpdir()}/daemon-`);
writeFileSync(`${home}/rsyncd.conf`, `[files]\npath = ${resolve(process.argv[2])}\n`);
const daemon = await startDaemon({ config: `${home}/rsyncd.conf`, address: '127.0.0.1', port: 0, onLog() {} });
for (const { path, size } of await list(`rsync://127.0.0.1:${daemon.port}/files/`)) console.log(path, size);
await daemon.close();
rmSync(home, { recursive: true });
