import { createRequire } from 'node:module';
import { once } from '../core/once.ts';

// Each is loaded on first use, to keep start-up short. A process that is about to lose sight of its files calls them early.

const require = createRequire(import.meta.url);

export const loadCrypto = once((): typeof import('node:crypto') => require('node:crypto'));
export const loadHashWasm = once((): typeof import('hash-wasm') => require('hash-wasm'));
export const loadIconv = once((): typeof import('iconv-lite') => require('iconv-lite'));
export const loadLz4Addon = once((): typeof import('lz4-napi') => require('lz4-napi'));
export const loadPako = once((): typeof import('pako') => require('pako'));
export const loadReadline = once((): typeof import('node:readline') => require('node:readline'));
export const loadThreads = once((): typeof import('node:worker_threads') => require('node:worker_threads'));
