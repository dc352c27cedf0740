/* A libusb with RTL-SDR dongles behind it, to preload under any real librtlsdr.
 *
 * It is steered by files in the folder $STANDIN_DIR, which standin.py describes, and it appends
 * each change in what the registers mean to the file "calls" there. A process streams from one
 * dongle at a time.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <libusb-1.0/libusb.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "standin_chips.h"

enum { MAX_DONGLES = 16, MAX_TRANSFERS = 256, HISTORY = 256 };
enum { NOISE_BYTES = 1 << 20, PIECE_BYTES = 4096 };
enum { DEMODULATOR_BLOCK = 0, SYSTEM_BLOCK = 2, I2C_BLOCK = 6 };
static const double GLITCH_S = 0.1, LOSS_S = 0.3;

struct libusb_device {
    int is_v4;
    char serial[64];
};

struct libusb_device_handle {
    libusb_device *device;
    int claim, stalled, retuning, retuned;
    registers *registers;
    /* Samples wait in buffers, so each is made from the state that held when it was taken. */
    struct { double from_s; state state; } history[HISTORY];
    unsigned changes;
    double first_read_s, phase;
    long paced_rate;
    uint64_t next; /* The next sample's index: its Unix time times the rate. */
};

static libusb_device devices[MAX_DONGLES];
static struct { struct libusb_transfer *transfer; int cancelled; } queue[MAX_TRANSFERS];
static int queued;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static const char *path(const char *name) {
    static __thread char text[4096];
    const char *folder = getenv("STANDIN_DIR");
    snprintf(text, sizeof text, "%s/%s", folder ? folder : "/nonexistent", name);
    return text;
}

static int is(const char *flag) { return access(path(flag), F_OK) == 0; }

/* Leaves the values alone if the file is absent. */
static void read_numbers(const char *name, double *first, double *second) {
    FILE *file = fopen(path(name), "r");
    if (!file) return;
    if (fscanf(file, "%lf %lf", first, second) < 1) abort();
    fclose(file);
}

static void note(const char *name, long value) {
    FILE *calls = fopen(path("calls"), "a");
    if (!calls) return;
    fprintf(calls, "%s %ld\n", name, value);
    fclose(calls);
}

static double clock_s(clockid_t clock) {
    struct timespec t;
    clock_gettime(clock, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

/* Unix time at first, and from then on a crystal's time, which no time service moves. */
static double now_s(void) {
    static double offset_s;
    if (!offset_s) offset_s = clock_s(CLOCK_REALTIME) - clock_s(CLOCK_MONOTONIC_RAW);
    return clock_s(CLOCK_MONOTONIC_RAW) + offset_s;
}

/* Finding and opening dongles. */

int libusb_init(libusb_context **context) { return 0; }
void libusb_exit(libusb_context *context) {}
void libusb_free_device_list(libusb_device **list, int unref) { free(list); }
libusb_device *libusb_get_device(libusb_device_handle *h) { return h->device; }
int libusb_kernel_driver_active(libusb_device_handle *h, int interface) { return 0; }
int libusb_reset_device(libusb_device_handle *h) { return 0; }

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    FILE *file = is("unplugged") ? NULL : fopen(path("dongles"), "r");
    libusb_device *d = devices;
    *list = calloc(MAX_DONGLES + 1, sizeof **list);
    for (; file && d < devices + MAX_DONGLES && fscanf(file, "%d %63s", &d->is_v4, d->serial) == 2; d++)
        (*list)[d - devices] = d;
    if (file) fclose(file);
    return d - devices;
}

int libusb_get_device_descriptor(libusb_device *d, struct libusb_device_descriptor *out) {
    *out = (struct libusb_device_descriptor){
        .idVendor = 0x0bda, .idProduct = 0x2838, .iManufacturer = 1, .iProduct = 2, .iSerialNumber = 3};
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *h, uint8_t index, uint8_t *text, int size) {
    const char *names[2][2] = {{"Realtek", "RTL2838UHIDIR"}, {"RTLSDRBlog", "Blog V4"}};
    const char *name = index == 3 ? h->device->serial : names[h->device->is_v4][index == 2];
    return snprintf((char *)text, size, "%s", name);
}

int libusb_open(libusb_device *d, libusb_device_handle **out) {
    if (is("denied")) return LIBUSB_ERROR_ACCESS;
    *out = calloc(1, sizeof **out);
    (*out)->device = d;
    return 0;
}

void libusb_close(libusb_device_handle *h) { free(h); }

int libusb_claim_interface(libusb_device_handle *h, int interface) {
    char name[32];
    snprintf(name, sizeof name, "registers%d", (int)(h->device - devices));
    h->claim = open(path(name), O_CREAT | O_RDWR | O_CLOEXEC, 0600);
    if (is("busy") || flock(h->claim, LOCK_EX | LOCK_NB) || ftruncate(h->claim, sizeof(registers))) {
        close(h->claim);
        return LIBUSB_ERROR_BUSY;
    }
    h->registers = mmap(NULL, sizeof(registers), PROT_READ | PROT_WRITE, MAP_SHARED, h->claim, 0);
    note("pid", getpid());
    note("open", h->device - devices);
    return 0;
}

int libusb_release_interface(libusb_device_handle *h, int interface) {
    munmap(h->registers, sizeof(registers));
    note("close", 0);
    return close(h->claim);
}

/* Registers. */

static state state_at(libusb_device_handle *h, double when_s) {
    pthread_mutex_lock(&lock);
    unsigned n = h->changes - 1;
    while (n && h->changes - n < HISTORY && h->history[n % HISTORY].from_s > when_s) n--;
    state s = h->history[n % HISTORY].state;
    pthread_mutex_unlock(&lock);
    return s;
}

/* The rate is written in halves, and takes effect when the demodulator is reset. */
static void take_effect(libusb_device_handle *h, int is_reset) {
    state old = state_at(h, INFINITY), new = decode(h->registers, h->device->is_v4);
    if (!is_reset) new.rate = old.rate;
    if (h->retuning || (is("unlocked") && !new.direct_sampling)) new.locked = 0;
    if (is("late") && !h->retuned && !new.direct_sampling)
        new.centre = old.centre, new.locked = old.locked;
    if (h->changes && !memcmp(&old, &new, sizeof new)) return;
#define NOTE(name) if (!h->changes || new.name != old.name) note(#name, new.name);
    STATE_FIELDS(NOTE)
    pthread_mutex_lock(&lock);
    h->history[h->changes % HISTORY].from_s = now_s();
    h->history[h->changes++ % HISTORY].state = new;
    pthread_mutex_unlock(&lock);
}

/* Every librtlsdr ends a retune by reading three bytes, to see that the oscillator has locked. */
static void finish_retune(libusb_device_handle *h) {
    double retune_s = 0, unused;
    read_numbers("retune", &retune_s, &unused);
    h->retuning = 1, take_effect(h, 0);
    usleep(1e6 * retune_s);
    h->retuning = 0, h->retuned = 1, take_effect(h, 0);
    h->retuned = 0;
}

int libusb_control_transfer(libusb_device_handle *h, uint8_t type, uint8_t request, uint16_t value,
                            uint16_t index, uint8_t *data, uint16_t length, unsigned timeout_ms) {
    if (is("unplugged")) return LIBUSB_ERROR_NO_DEVICE;
    int block = index >> 8, page = index & 15, reading = type & LIBUSB_ENDPOINT_IN;
    int is_v4 = h->device->is_v4;
    registers *r = h->registers;
    if (reading) memset(data, 0, length);
    if (block == DEMODULATOR_BLOCK || block == SYSTEM_BLOCK) {
        uint8_t *bank = block == SYSTEM_BLOCK ? r->system : r->demodulator[page];
        uint8_t address = block == SYSTEM_BLOCK ? value : value >> 8;
        for (int n = 0; n < length; n++, address++)
            reading ? (data[n] = bank[address]) : (bank[address] = data[n]);
    } else if (block == I2C_BLOCK && value == EEPROM_ADDRESS) {
        if (reading) memset(data, 0xff, length);
    } else if (block == I2C_BLOCK) {
        int repeater_is_on = r->demodulator[1][0x01] & 0x08;
        if (!repeater_is_on || value != (is_v4 ? R828D_ADDRESS : R820T_ADDRESS))
            return LIBUSB_ERROR_PIPE;
        if (reading && length == 3) finish_retune(h);
        if (reading) read_tuner(r, is_v4, is_locked(r) && !is("unlocked"), data, length);
        for (int n = 1; !reading && n < length; n++) r->tuner[(data[0] + n - 1) & 31] = data[n];
    }
    if (!reading) take_effect(h, index == 0x11 && value >> 8 == 0x01 && data[0] & 0x04);
    return length;
}

/* Samples. */

static uint8_t converted(double steps) { return steps < -128 ? 0 : steps > 127 ? 255 : 128 + steps; }

/* Gaussian noise comes from tables, so that an unpaced read costs no more than a copy. */
static void fill_piece(libusb_device_handle *h, const state *s, double carrier_hz, double snr,
                       uint8_t *bytes, int count) {
    static float normal[NOISE_BYTES];
    static uint8_t noise[NOISE_BYTES];
    static double noise_made_for;
    for (int n = normal[0] ? NOISE_BYTES : 0; n < NOISE_BYTES; n += 2) {
        float radius = sqrtf(-2 * logf(1 - drand48())), angle = 2 * M_PI * drand48();
        normal[n] = radius * cosf(angle), normal[n + 1] = radius * sinf(angle);
    }
    double turns = (carrier_hz - s->centre) / s->rate;
    /* A V4's converter is wired to the tuner alone. */
    if (!s->locked || !(fabs(turns) < 0.5) || (s->direct_sampling && h->device->is_v4)) snr = 0;
    double steps = noise_steps(s, snr), amplitude = sqrt(2 * snr);
    int from = 2 * (lrand48() % ((NOISE_BYTES - PIECE_BYTES) / 2));
    if (!snr) {
        for (int n = noise_made_for == steps ? NOISE_BYTES : 0; n < NOISE_BYTES; n++)
            noise[n] = converted(steps * normal[n]);
        noise_made_for = steps;
        memcpy(bytes, noise + from, count);
        return;
    }
    for (int n = 0; n < count; n += 2, h->phase += turns - floor(h->phase)) {
        float angle = 2 * M_PI * h->phase;
        bytes[n] = converted(steps * (normal[from + n] + amplitude * cosf(angle)));
        bytes[n + 1] = converted(steps * (normal[from + n + 1] + amplitude * sinf(angle)));
    }
}

static void fill_signal(libusb_device_handle *h, double start_s, uint8_t *bytes, int count) {
    double carrier_hz = 0, snr = 0;
    read_numbers("carrier", &carrier_hz, &snr);
    /* A piece has one state, so it lasts a millisecond at most. */
    int piece = isinf(start_s) ? PIECE_BYTES : fmin(PIECE_BYTES, 2 * (1 + h->paced_rate / 1000));
    for (int done = 0; done < count; done += piece) {
        state s = state_at(h, start_s + done / 2.0 / h->paced_rate);
        int size = count - done < piece ? count - done : piece;
        fill_piece(h, &s, carrier_hz, snr, bytes + done, size);
    }
}

/* Each pair of samples spells its own index: see tests/support/numbered.py. */
static void fill_numbers(uint64_t first, uint8_t *bytes, int count) {
    for (uint64_t n = first; n < first + count / 2; n++) {
        uint16_t word = n & 1 ? 0x8000 | (n >> 16) : (n >> 1) & 0x7fff;
        *bytes++ = word & 0xff, *bytes++ = word >> 8;
    }
}

/* How long until the last sample of the next buffer has been taken. */
static double wait_s(libusb_device_handle *h, int count, int buffers) {
    double rate = state_at(h, INFINITY).rate;
    if (!h->first_read_s) h->first_read_s = now_s();
    /* With every buffer full the chip's samples go nowhere, and nobody is told. */
    if (h->paced_rate != rate || now_s() * rate > h->next + (buffers + 1) * (count / 2))
        h->paced_rate = rate, h->next = now_s() * rate;
    if (is("unpaced")) return 0;
    if (unlink(path("lose")) == 0) h->next += LOSS_S * rate;
    return (h->next + count / 2) / rate - now_s();
}

static void capture(libusb_device_handle *h, uint8_t *bytes, int count) {
    if (is("unpaced")) return fill_signal(h, INFINITY, bytes, count);
    double start_s = (double)h->next / h->paced_rate;
    is("numbered") ? fill_numbers(h->next, bytes, count) : fill_signal(h, start_s, bytes, count);
    h->next += count / 2;
    double glitch = 2 * floor((h->first_read_s + GLITCH_S - start_s) * h->paced_rate);
    if (glitch > 0 && queued) memset(bytes, 255, fmin(glitch, count));
}

int libusb_bulk_transfer(libusb_device_handle *h, uint8_t endpoint, uint8_t *bytes, int count,
                         int *got, unsigned timeout_ms) {
    if (is("unplugged")) return LIBUSB_ERROR_NO_DEVICE;
    double left_s = wait_s(h, count, 0);
    if (left_s > 0) usleep(1e6 * left_s);
    capture(h, bytes, *got = count);
    return 0;
}

struct libusb_transfer *libusb_alloc_transfer(int packets) { return calloc(1, sizeof(struct libusb_transfer)); }
void libusb_free_transfer(struct libusb_transfer *t) { free(t); }
uint8_t *libusb_dev_mem_alloc(libusb_device_handle *h, size_t size) { return NULL; }

int libusb_submit_transfer(struct libusb_transfer *t) {
    if (queued == MAX_TRANSFERS) return LIBUSB_ERROR_NO_MEM;
    if (!queued) t->dev_handle->paced_rate = t->dev_handle->stalled = t->dev_handle->first_read_s = 0;
    memset(t->buffer, 0, t->length); /* Shows up a caller that keeps the buffer. */
    queue[queued].transfer = t, queue[queued++].cancelled = 0;
    return 0;
}

int libusb_cancel_transfer(struct libusb_transfer *t) {
    for (int n = 0; n < queued; n++)
        if (queue[n].transfer == t) return queue[n].cancelled = 1, 0;
    return LIBUSB_ERROR_NOT_FOUND;
}

static int complete(int place, enum libusb_transfer_status status) {
    struct libusb_transfer *t = queue[place].transfer;
    memmove(queue + place, queue + place + 1, (--queued - place) * sizeof *queue);
    t->status = status, t->actual_length = status == LIBUSB_TRANSFER_COMPLETED ? t->length : 0;
    t->callback(t);
    return 0;
}

int libusb_handle_events_timeout_completed(libusb_context *context, struct timeval *timeout, int *done) {
    double end_s = now_s() + timeout->tv_sec + timeout->tv_usec * 1e-6;
    for (int n = queued; n--;)
        if (queue[n].cancelled) complete(n, LIBUSB_TRANSFER_CANCELLED);
    while (queued && now_s() < end_s && !(done && *(volatile int *)done)) {
        struct libusb_transfer *t = queue[0].transfer;
        if (is("unplugged")) return complete(0, LIBUSB_TRANSFER_NO_DEVICE);
        if (is("crashed")) raise(SIGKILL);
        if (is("hung"))
            for (note("hung", 1);;) sleep(1);
        t->dev_handle->stalled |= is("stalled");
        double left_s = t->dev_handle->stalled ? INFINITY : wait_s(t->dev_handle, t->length, queued);
        if (left_s <= 0) {
            capture(t->dev_handle, t->buffer, t->length);
            return complete(0, LIBUSB_TRANSFER_COMPLETED);
        }
        usleep(1 + 1e6 * fmin(left_s, 0.05));
    }
    return 0;
}
