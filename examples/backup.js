// Mirrors a directory, and names each change. Usage: node backup.js SOURCE/ [HOST:]DESTINATION
import { KitesyncError, sync } from 'kitesync';

const [source, destination] = process.argv.slice(2);
try {
  const { filesTransferred } = await sync(source, destination, {
    archive: true,
    delete: true,
    exclude: ['*.tmp'],
    signal: AbortSignal.timeout(3_600_000),
    onEvent: (event) => event.type === 'change' && console.log(event.action, event.path),
  });
  console.log(`${filesTransferred} files copied`);
} catch (error) {
  if (!(error instanceof KitesyncError)) throw error;
  console.error(error.message, error.failedPaths);
  process.exitCode = error.exitCode;
}
