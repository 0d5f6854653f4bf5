#!/usr/bin/env node
// Stands in for ssh under sshfs: runs sftp-server here, and holds what passes in each direction for 2 ms.
import { spawn } from 'node:child_process';

const DELAY_MILLISECONDS = 2;

function relay(from, to) {
  from.on('data', (chunk) => setTimeout(() => to.write(chunk), DELAY_MILLISECONDS));
  from.on('end', () => setTimeout(() => to.end(), DELAY_MILLISECONDS));
  to.on('error', () => process.exit());
}

const server = spawn('/usr/lib/openssh/sftp-server', { stdio: ['pipe', 'pipe', 'inherit'] });
relay(process.stdin, server.stdin);
relay(server.stdout, process.stdout);
