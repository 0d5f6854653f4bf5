import { emulated } from '../support/platforms.js';
import { shortSet } from '../support/short-set.js';

shortSet('arm64', () => emulated('arm64'));
shortSet('x86-64 without SSE4.1', () => emulated('x64', '-cpu qemu64'));
