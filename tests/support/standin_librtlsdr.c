/* A librtlsdr with no USB behind it, for pyrtlsdr and Debian's rtl_tcp, rtl_sdr and rtl_power.
 *
 * It is steered by files in the folder $STANDIN_DIR, which standin.py describes, and it appends
 * each setting that it is given to the file "calls" there.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

enum { USB_IO = -1, USB_ACCESS = -3, USB_NO_DEVICE = -4, USB_BUSY = -6 };
enum { BUFFERS = 15, DEFAULT_BYTES = 262144, NOISE_BYTES = 1 << 20, R820T = 5 };
static const double GLITCH_S = 0.1, LOSS_S = 0.3;
static const int GAINS[] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157,
                            166, 197, 207, 229, 254, 280, 297, 328, 338, 364,
                            372, 386, 402, 421, 434, 439, 445, 480, 496};
enum { GAIN_COUNT = sizeof GAINS / sizeof *GAINS };

typedef struct {
    volatile uint32_t rate, centre;
    volatile int gain, streaming, cancelled;
    volatile double tuned_s;
    int ppm, claim, noise_gain;
    uint32_t paced_rate;
    uint64_t next; /* The next sample's index: its Unix time times the rate. */
    uint8_t noise[NOISE_BYTES];
} dongle;

static const char *path(const char *name) {
    static __thread char text[4096];
    const char *folder = getenv("STANDIN_DIR");
    snprintf(text, sizeof text, "%s/%s", folder ? folder : "/nonexistent", name);
    return text;
}

static int is(const char *flag) { return access(path(flag), F_OK) == 0; }

static int note(const char *name, long value) {
    FILE *calls = fopen(path("calls"), "a");
    if (calls) {
        fprintf(calls, "%s %ld\n", name, value);
        fclose(calls);
    }
    return 0;
}

static double now_s(void) {
    struct timespec t;
    clock_gettime(CLOCK_REALTIME, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

static int retuned(dongle *d, const char *name, long value) {
    d->tuned_s = now_s();
    return note(name, value);
}

/* Counts the dongles, and copies the serial of the one wanted. */
static uint32_t serials(uint32_t wanted, char *serial) {
    FILE *file = is("unplugged") ? NULL : fopen(path("serials"), "r");
    char line[256];
    uint32_t count = 0;
    while (file && fscanf(file, "%255s", line) == 1)
        if (count++ == wanted && serial) strcpy(serial, line);
    if (file) fclose(file);
    return count;
}

uint32_t rtlsdr_get_device_count(void) { return serials(0, NULL); }
const char *rtlsdr_get_device_name(uint32_t index) { return "Stand-in RTL2832U"; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    if (is("denied")) return USB_ACCESS;
    if (maker) strcpy(maker, "Stand-in");
    if (product) strcpy(product, "RTL2832U");
    return index < serials(index, serial) ? 0 : -2;
}

int rtlsdr_open(dongle **out, uint32_t index) {
    char name[32];
    if (index >= serials(0, NULL)) return USB_IO;
    if (is("denied")) return USB_ACCESS;
    snprintf(name, sizeof name, "claim%u", index);
    int claim = open(path(name), O_CREAT | O_RDWR | O_CLOEXEC, 0600);
    if (is("busy") || flock(claim, LOCK_EX | LOCK_NB)) {
        close(claim);
        return USB_BUSY;
    }
    dongle *d = *out = calloc(1, sizeof *d);
    d->claim = claim, d->rate = 2048000, d->noise_gain = -1;
    note("pid", getpid());
    return retuned(d, "open", index);
}

int rtlsdr_close(dongle *d) {
    while (d->streaming) usleep(1000);
    close(d->claim);
    free(d);
    return note("close", 0);
}

int rtlsdr_set_sample_rate(dongle *d, uint32_t rate) {
    if (!(rate > 225000 && rate <= 300000) && !(rate > 900000 && rate <= 3200000)) return -22;
    return retuned(d, "rate", d->rate = rate);
}

int rtlsdr_set_center_freq(dongle *d, uint32_t centre) {
    if (centre < 24000000 || centre > 1766000000) return USB_IO;
    return retuned(d, "centre", d->centre = centre);
}

int rtlsdr_set_freq_correction(dongle *d, int ppm) {
    return ppm == d->ppm ? -2 : retuned(d, "ppm", d->ppm = ppm);
}

int rtlsdr_get_tuner_gains(dongle *d, int *gains) {
    if (gains) memcpy(gains, GAINS, sizeof GAINS);
    return GAIN_COUNT;
}

int rtlsdr_set_tuner_gain(dongle *d, int gain) { return retuned(d, "gain", d->gain = gain); }
int rtlsdr_set_tuner_gain_mode(dongle *d, int manual) { return note("manual_gain", manual); }
int rtlsdr_set_agc_mode(dongle *d, int on) { return note("agc", on); }
int rtlsdr_set_bias_tee(dongle *d, int on) { return note("bias_tee", on); }
uint32_t rtlsdr_get_sample_rate(dongle *d) { return d->rate; }
uint32_t rtlsdr_get_center_freq(dongle *d) { return d->centre; }
int rtlsdr_get_freq_correction(dongle *d) { return d->ppm; }
int rtlsdr_get_tuner_gain(dongle *d) { return d->gain; }
int rtlsdr_get_tuner_type(dongle *d) { return R820T; }

/* Gaussian noise that grows with the gain, from a table so that an unpaced read costs a copy. */
static void fill_noise(dongle *d, uint8_t *bytes, size_t count) {
    if (d->noise_gain != d->gain) {
        d->noise_gain = d->gain;
        double sigma = pow(10, d->noise_gain / 400.0);
        for (size_t i = 0; i < NOISE_BYTES; i += 2) {
            double radius = sigma * sqrt(-2 * log(1 - drand48())), angle = 2 * M_PI * drand48();
            d->noise[i] = fmin(fmax(128 + radius * cos(angle), 0), 255);
            d->noise[i + 1] = fmin(fmax(128 + radius * sin(angle), 0), 255);
        }
    }
    for (size_t done = 0, piece; done < count; done += piece) {
        piece = count - done < 4096 ? count - done : 4096;
        memcpy(bytes + done, d->noise + 2 * (lrand48() % ((NOISE_BYTES - 4096) / 2)), piece);
    }
}

/* Each pair of samples spells its own index: see tests/support/numbered.py. */
static void fill_numbers(uint64_t first, uint8_t *bytes, size_t count) {
    for (uint64_t n = first; n < first + count / 2; n++) {
        uint16_t word = n & 1 ? 0x8000 | (n >> 16) : (n >> 1) & 0x7fff;
        *bytes++ = word & 0xff, *bytes++ = word >> 8;
    }
}

/* Waits until the buffer's last sample has been taken, and fills it. */
static void capture(dongle *d, uint8_t *bytes, size_t count, int buffers) {
    if (is("unpaced")) return fill_noise(d, bytes, count);
    double rate = d->rate;
    /* With every buffer full the chip's samples go nowhere, and nobody is told. */
    if (d->paced_rate != rate || now_s() * rate > d->next + buffers * (count / 2))
        d->paced_rate = rate, d->next = now_s() * rate;
    if (unlink(path("lose")) == 0) d->next += LOSS_S * rate;
    uint64_t first = d->next;
    d->next += count / 2;
    is("numbered") ? fill_numbers(first, bytes, count) : fill_noise(d, bytes, count);
    for (double left_s; !d->cancelled && (left_s = d->next / rate - now_s()) > 0;)
        usleep(1 + 1e6 * fmin(left_s, 0.05));
    double glitch = 2 * floor((d->tuned_s + GLITCH_S) * rate - first);
    if (glitch > 0) memset(bytes, 255, fmin(glitch, count));
}

int rtlsdr_read_sync(dongle *d, void *bytes, int count, int *got) {
    if (is("unplugged")) return USB_NO_DEVICE;
    capture(d, bytes, *got = count, 1);
    return 0;
}

int rtlsdr_read_async(dongle *d, void (*deliver)(uint8_t *, uint32_t, void *), void *context,
                      uint32_t buffers, uint32_t count) {
    if (!count || count % 512) count = DEFAULT_BYTES;
    uint8_t *bytes = malloc(count);
    d->cancelled = 0, d->streaming = 1, d->paced_rate = 0;
    while (!d->cancelled && !is("unplugged")) {
        if (is("crashed")) raise(SIGKILL);
        if (is("hung"))
            for (note("hung", 1);;) sleep(1);
        if (is("stalled")) {
            while (!d->cancelled) usleep(10000);
            break;
        }
        capture(d, bytes, count, buffers ? buffers : BUFFERS);
        if (!d->cancelled) deliver(bytes, count, context);
        memset(bytes, 0, count); /* Shows up a caller that keeps the buffer. */
    }
    free(bytes);
    d->streaming = d->cancelled = 0;
    return 0;
}

int rtlsdr_cancel_async(dongle *d) {
    if (!d->streaming || d->cancelled) return -2;
    d->cancelled = 1;
    return 0;
}

/* Callers need these to exist, and nothing more. */
#define ACCEPT(name) int rtlsdr_##name(void) { return 0; }
#define REFUSE(name) int rtlsdr_##name(void) { return USB_IO; }
ACCEPT(reset_buffer) ACCEPT(set_testmode) ACCEPT(set_direct_sampling) ACCEPT(set_tuner_if_gain)
ACCEPT(set_offset_tuning) ACCEPT(set_xtal_freq) ACCEPT(set_tuner_bandwidth)
REFUSE(get_xtal_freq) REFUSE(get_index_by_serial) REFUSE(wait_async)
#ifndef LIKE_DEBIAN
ACCEPT(set_dithering)
REFUSE(set_gpio_output) REFUSE(set_gpio_input) REFUSE(set_gpio_bit) REFUSE(get_gpio_bit)
REFUSE(set_gpio_byte) REFUSE(get_gpio_byte) REFUSE(set_gpio_status)
#endif
