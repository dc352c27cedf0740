/* The registers of an RTL2832U and its Rafael tuner, and what they make the dongle hear. */
#include <math.h>
#include <stdint.h>

enum { R820T_ADDRESS = 0x34, R828D_ADDRESS = 0x74, EEPROM_ADDRESS = 0xa0 };
static const double CRYSTAL_HZ = 28.8e6, TWO_22 = 1 << 22;

/* Kept in a file, since a real dongle's registers outlive the program that wrote them. */
typedef struct {
    uint8_t tuner[32], demodulator[16][256], system[256];
} registers;

/* What the registers mean. standin.py describes each field. */
#define STATE_FIELDS(F) \
    F(rate) F(centre) F(ppm) F(gain) F(manual_gain) F(if_step) F(if_auto) F(agc) F(bias_tee) \
    F(direct_sampling) F(test_mode) F(locked)
#define DECLARE(name) long name;
typedef struct {
    STATE_FIELDS(DECLARE)
} state;

/* In tenths of a dB, by the value of the LNA's and the mixer's four bits. */
static const int LNA_GAINS[] = {0,   9,   22,  62,  100, 113, 144, 166,
                                192, 223, 249, 263, 282, 287, 322, 335};
static const int MIXER_GAINS[] = {0,   5,   15,  25,  44,  53,  63,  88,
                                  105, 115, 123, 139, 152, 158, 161, 153};

static double vco_hz(const registers *r) {
    const uint8_t *t = r->tuner;
    double whole = 13 + 4 * (t[0x14] & 0x3f) + (t[0x14] >> 6);
    return 2 * CRYSTAL_HZ * (whole + (t[0x16] << 8 | t[0x15]) / 65536.0);
}

static int is_locked(const registers *r) { return vco_hz(r) > 1.75e9 && vco_hz(r) < 3.6e9; }

static long rate_hz(const registers *r) {
    const uint8_t *p = r->demodulator[1] + 0x9f;
    uint32_t ratio = p[0] << 24 | p[1] << 16 | p[2] << 8 | p[3];
    ratio |= (ratio & 0x08000000) << 1;
    return ratio ? lround(CRYSTAL_HZ * TWO_22 / ratio) : 0;
}

/* The crystal is exact, so a correction in ppm moves the centre. */
static state decode(const registers *r, int is_v4) {
    const uint8_t *t = r->tuner, *page0 = r->demodulator[0], *page1 = r->demodulator[1];
    int shift = -(page1[0x19] << 16 | page1[0x1a] << 8 | page1[0x1b]) & 0x3fffff;
    double if_hz = shift * CRYSTAL_HZ / TWO_22, lo_hz = vco_hz(r) / (2 << (t[0x10] >> 5));
    int correction = (int16_t)(page1[0x3e] << 10 | page1[0x3f] << 2) / 4;
    /* The tuner mirrors the spectrum, so the demodulator is told to undo that unless bypassed. */
    int direct = page1[0x15] & 1 ? 0 : page0[0x06] & 0x10 ? 2 : 1;
    double upconverter_hz = is_v4 && t[0x06] & 0x08 ? CRYSTAL_HZ : 0;
    return (state){
        .rate = rate_hz(r),
        .centre = lround(direct ? if_hz : lo_hz - if_hz - upconverter_hz),
        .ppm = lround(-correction * 1e6 / (1 << 24)),
        .gain = LNA_GAINS[t[0x05] & 15] + MIXER_GAINS[t[0x07] & 15],
        .manual_gain = t[0x05] & 0x10 && !(t[0x07] & 0x10),
        .if_step = t[0x0c] & 15,
        .if_auto = t[0x0c] >> 4 & 1,
        .agc = page0[0x19] >> 5 & 1,
        .bias_tee = r->system[0x01] & r->system[0x03] & 1,
        .direct_sampling = direct,
        .test_mode = page0[0x19] >> 1 & 1,
        .locked = direct || is_locked(r),
    };
}

/* The noise in ADC steps rms on each of I and Q, beside a carrier of `snr` times its power. */
static double noise_steps(const state *s, double snr) {
    int tuner_loop = !s->direct_sampling && (s->if_auto || !s->manual_gain);
    /* An ideal gain loop holds the total power, so a carrier pushes the noise down. */
    if (tuner_loop || s->agc) return 24 / sqrt(1 + snr);
    /* Half a dB for each dB of gain, so that every gain step fits the converter. */
    return s->direct_sampling ? 3 : pow(10, (s->gain + 35 * (s->if_step - 8)) / 400.0);
}

static uint8_t reversed(uint8_t bits) {
    uint8_t result = 0;
    for (int n = 0; n < 8; n++) result |= (bits >> n & 1) << (7 - n);
    return result;
}

/* The tuner is always read from register 0, and sends each byte's lowest bit first. */
static void read_tuner(const registers *r, int is_v4, int locked, uint8_t *data, int length) {
    uint8_t status[] = {0x96, 0, locked ? 0x40 : 0, 0, is_v4 ? 0x18 : 0x28};
    for (int n = 0; n < length; n++) data[n] = reversed(n < 5 ? status[n] : r->tuner[n & 31]);
}
