/* Preloaded into a process, this keeps in FILE.synced what each database file held at its last sync. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static int sync_and_keep(const char *call, int descriptor) {
    char link[64], path[4096] = {0}, partial[4200], synced[4200], block[65536];
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, path, sizeof path - 1) > 0 && strstr(path, "/raw.db")) {
        snprintf(partial, sizeof partial, "%s.syncing", path);
        snprintf(synced, sizeof synced, "%s.synced", path);
        int copy = open(partial, O_WRONLY | O_CREAT | O_TRUNC, 0644);
        ssize_t size;
        for (off_t at = 0; (size = pread(descriptor, block, sizeof block, at)) > 0; at += size)
            if (write(copy, block, size) != size) _exit(99);
        close(copy);
        rename(partial, synced);
    }
    return ((int (*)(int))dlsym(RTLD_NEXT, call))(descriptor);
}

int fsync(int descriptor) { return sync_and_keep("fsync", descriptor); }
int fdatasync(int descriptor) { return sync_and_keep("fdatasync", descriptor); }
