#include "disk/topology.h"

#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "disk/sysfs.h"

#define DEEPEST_STACK 16

/* Columns of a block device's `stat`. */
enum column {
    SECTORS_READ = 2,
    SECTORS_WRITTEN = 6,
};

static void free_disk(void *element)
{
    struct topology_disk *disk = element;

    g_free(disk->name);
    g_free(disk->dir);
    g_free(disk);
}

GPtrArray *topology_new(void)
{
    return g_ptr_array_new_with_free_func(free_disk);
}

/* NULL if the path leads nowhere. */
static char *resolve(const char *path)
{
    char *resolved = realpath(path, NULL);
    char *copy = g_strdup(resolved);

    free(resolved);
    return copy;
}

static dev_t read_number(const char *dir)
{
    g_autofree char *text = sysfs_text(dir, "dev");
    char *colon;
    unsigned major_number = (unsigned)g_ascii_strtoull(text, &colon, 10);

    return *colon ? makedev(major_number, (unsigned)g_ascii_strtoull(colon + 1, NULL, 10)) : 0;
}

static struct topology_disk *find_or_insert(GPtrArray *disks, const char *dir)
{
    g_autofree char *name = g_path_get_basename(dir);
    struct topology_disk *disk;
    unsigned at = 0;

    for (; at < disks->len; at++) {
        disk = disks->pdata[at];
        if (strcmp(disk->name, name) == 0)
            return disk;
        if (strcmp(disk->name, name) > 0)
            break;
    }
    disk = g_new0(struct topology_disk, 1);
    disk->name = g_steal_pointer(&name);
    disk->dir = g_strdup(dir);
    disk->number = read_number(dir);
    g_ptr_array_insert(disks, (int)at, disk);
    return disk;
}

static void descend(GPtrArray *disks, const char *path, bool named, int depth)
{
    g_autofree char *dir = resolve(path);

    if (!dir || depth > DEEPEST_STACK)
        return;
    bool partition = sysfs_has(dir, "partition");
    g_autofree char *whole = partition ? g_path_get_dirname(dir) : g_strdup(dir);
    g_auto(GStrv) slaves = sysfs_list(whole, "slaves");

    for (char **slave = slaves; *slave; slave++)
        descend(disks, *slave, false, depth + 1);
    if (*slaves)
        return;
    struct topology_disk *disk = find_or_insert(disks, whole);
    disk->named |= named;
    /* People name a whole disk even where its partitions are what is used. */
    disk->used_whole |= !partition && !named;
}

static void add_btrfs_members(GPtrArray *disks, const char *sysfs, dev_t device)
{
    g_auto(GStrv) filesystems = sysfs_list(sysfs, "fs/btrfs");

    for (char **filesystem = filesystems; *filesystem; filesystem++) {
        g_auto(GStrv) members = sysfs_list(*filesystem, "devices");
        bool ours = false;

        for (char **member = members; *member; member++)
            ours |= read_number(*member) == device;
        for (char **member = members; ours && *member; member++)
            descend(disks, *member, false, 0);
    }
}

void topology_add(GPtrArray *disks, const char *sysfs, dev_t device, enum topology_origin origin)
{
    g_autofree char *path =
        g_strdup_printf("%s/dev/block/%u:%u", sysfs, major(device), minor(device));

    descend(disks, path, origin == TOPOLOGY_NAMED, 0);
    if (origin == TOPOLOGY_MOUNTED)
        add_btrfs_members(disks, sysfs, device);
}

static void add_counters(const char *dir, struct drives_traffic *traffic)
{
    g_autofree char *text = sysfs_text(dir, "stat");
    char *next = text;

    for (int column = 0; column <= SECTORS_WRITTEN; column++) {
        uint64_t value = g_ascii_strtoull(next, &next, 10);

        if (column == SECTORS_READ)
            traffic->sectors_read += value;
        if (column == SECTORS_WRITTEN)
            traffic->sectors_written += value;
    }
}

/* SMART polling counts as reads of the whole disk, but of no partition. */
struct drives_traffic topology_traffic(const struct topology_disk *disk)
{
    g_auto(GStrv) entries = sysfs_list(disk->dir, "");
    struct drives_traffic traffic = {0};
    bool partitioned = false;

    for (char **entry = entries; *entry && !disk->used_whole; entry++) {
        if (!g_str_has_prefix(strrchr(*entry, '/') + 1, disk->name) ||
            !sysfs_has(*entry, "partition"))
            continue;
        partitioned = true;
        add_counters(*entry, &traffic);
    }
    if (!partitioned)
        add_counters(disk->dir, &traffic);
    return traffic;
}
