import { isDirectory, isSymlink, PERMISSION_BITS } from '../engine/core/mode.ts';
import type { PackageEvent, PackagePath } from './events.ts';
import type { PackageManifest } from './formats/manifest.ts';

/** What `files` says of a package: its own paths, and then the shared files that it adds snippets to. */
export function pathsOf({ name, version, items, snippets }: PackageManifest): PackageEvent[] {
  const event = (path: string, kind: PackagePath['kind']) =>
    ({ type: 'file', path: `/${path}`, kind, name, version, config: false }) as const;
  return [
    ...items.map(({ path, mode, size, sha256, target, config = false, private: isPrivate }) => ({
      ...event(path, isDirectory(mode) ? 'directory' : isSymlink(mode) ? 'symlink' : 'file'),
      config,
      mode: mode & PERMISSION_BITS,
      ...(sha256 !== undefined && (isPrivate ? { size } : { size, sha256 })),
      ...(target !== undefined && { target }),
    })),
    ...[...new Set(snippets.map(({ path }) => path))].map((path) => event(path, 'snippet')),
  ];
}
