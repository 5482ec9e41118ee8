/* Preloaded, it plays a network file system at the folder that MOUNT names. With REFUSAL, every lock there fails with
   that error. Without, it is NFS with locks, where an exclusive one needs a file that is open for writing. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_refused(int file, int is_exclusive) {
  char link[40], path[4096] = "", *mount = getenv("MOUNT"), *refusal = getenv("REFUSAL");
  snprintf(link, sizeof link, "/proc/self/fd/%d", file);
  if (readlink(link, path, sizeof path - 1) < 0 || strncmp(path, mount, strlen(mount))) return 0;
  errno = refusal ? atoi(refusal) : EBADF;
  return refusal || (is_exclusive && (syscall(SYS_fcntl, file, F_GETFL) & O_ACCMODE) == O_RDONLY);
}

int flock(int file, int operation) {
  return is_refused(file, operation & LOCK_EX) ? -1 : syscall(SYS_flock, file, operation);
}

int fcntl(int file, int command, ...) {
  va_list more;
  va_start(more, command);
  void *argument = va_arg(more, void *);
  va_end(more);
  int locks = command == F_GETLK || command == F_SETLK || command == F_SETLKW;
  return locks && is_refused(file, 0) ? -1 : syscall(SYS_fcntl, file, command, argument);
}

int fcntl64(int file, int command, ...) __attribute__((alias("fcntl")));
