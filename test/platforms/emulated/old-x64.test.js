import { emulated } from '../../support/platforms.js';
import { shortSet } from '../../support/short-set.js';

shortSet('x86-64 without SSE4.1', () => emulated('x64', '-cpu qemu64'));
