import { appendFileSync, closeSync, existsSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { makeSmallFiles, noise, sh } from './tools.js';

const MEBIBYTE = 1024 * 1024;

export function smallFiles() {
  if (!existsSync('small')) makeSmallFiles('small', 100_000);
}

/** `large/file`, and `edited/file`: the same after 100 scattered edits and one insertion. */
export function largeFiles() {
  if (existsSync('large')) return;
  const next = noise(2);
  for (const name of ['large', 'edited']) mkdirSync(name);
  for (let piece = 0; piece < 1024; piece++) {
    const data = next(MEBIBYTE);
    appendFileSync('large/file', data);
    appendFileSync('edited/file', piece === 300 ? Buffer.concat([data, next(1234)]) : data);
  }
  const fd = openSync('edited/file', 'r+');
  for (let edit = 0; edit < 100; edit++) writeSync(fd, next(100), 0, 100, next(4).readUInt32LE() % (1023 * MEBIBYTE));
  closeSync(fd);
  sh('touch -d 2020-01-01 large large/file; touch -d 2021-01-01 edited edited/file');
}
