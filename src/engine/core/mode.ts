export const FileType = {
  fifo: 0o010000,
  characterDevice: 0o020000,
  directory: 0o040000,
  blockDevice: 0o060000,
  regular: 0o100000,
  symlink: 0o120000,
  socket: 0o140000,
} as const;

export const TYPE_BITS = 0o170000;
export const PERMISSION_BITS = 0o7777;

/** The five groups that rsync counts, itemizes and replaces files by. */
export type Kind = 'file' | 'directory' | 'symlink' | 'device' | 'special';

export const isRegular = (mode: number): boolean => (mode & TYPE_BITS) === FileType.regular;
export const isDirectory = (mode: number): boolean => (mode & TYPE_BITS) === FileType.directory;
export const isSymlink = (mode: number): boolean => (mode & TYPE_BITS) === FileType.symlink;
export const isDevice = (mode: number): boolean => kindOf(mode) === 'device';
export const isSpecial = (mode: number): boolean => kindOf(mode) === 'special';

/** Undefined when the type bits name no file type. */
export function kindOf(mode: number): Kind | undefined {
  switch (mode & TYPE_BITS) {
    case FileType.regular:
      return 'file';
    case FileType.directory:
      return 'directory';
    case FileType.symlink:
      return 'symlink';
    case FileType.characterDevice:
    case FileType.blockDevice:
      return 'device';
    case FileType.fifo:
    case FileType.socket:
      return 'special';
    default:
      return undefined;
  }
}
