/* A SoapySDR module for a wide radio with a 12-bit converter, to load into the real library.
 *
 * Device arguments choose its native format and full scale. Like the stand-in libusb, it is steered
 * by files in $STANDIN_DIR, and appends what is set to the file "calls" there.
 */
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

using namespace SoapySDR;
using std::string;
typedef const int Way;
typedef const size_t Channel;

static const size_t MTU = 65536, TABLE = 1 << 19;
static const double NOISE_STEPS = 4, BUFFERED_S = 1;

static string path(const char *name) { return string(getenv("STANDIN_DIR")) + "/" + name; }
static bool is(const char *flag) { return access(path(flag).c_str(), F_OK) == 0; }

static void note(const char *name, double value) {
    FILE *calls = fopen(path("calls").c_str(), "a");
    fprintf(calls, "%s %.0f\n", name, value);
    fclose(calls);
}

static double now_s() {
    timespec t;
    clock_gettime(CLOCK_MONOTONIC_RAW, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

struct Wide : Device {
    string native;
    double full_scale, rate = 0, centre = 0, gain = 0, next_s = 0;
    size_t sample_bytes = 0;
    std::vector<char> noise;

    Wide(Kwargs args)
        : native(args.count("native") ? args["native"] : "CS16"),
          full_scale(args.count("scale") ? atof(args["scale"].c_str()) : 2048) {}

    string getNativeStreamFormat(Way, Channel, double &scale) const { return scale = full_scale, native; }
    std::vector<string> listAntennas(Way, Channel) const { return {"A", "B"}; }
    void setAntenna(Way, Channel, const string &name) { note("antenna", name == "B"); }
    bool hasGainMode(Way, Channel) const { return true; }
    void setGainMode(Way, Channel, const bool automatic) { note("agc", automatic); }
    Range getGainRange(Way, Channel) const { return Range(0, 60); }
    void setGain(Way, Channel, const double db) { gain = 3 * round(db / 3); }
    double getGain(Way, Channel) const { return gain; }
    RangeList getFrequencyRange(Way, Channel) const { return {Range(1e6, 6e9)}; }
    double getFrequency(Way, Channel) const { return centre; }
    void setFrequency(Way, Channel, const double hz, const Kwargs &) {
        if (!is("unlocked")) note("centre", centre = hz);
    }
    RangeList getSampleRateRange(Way, Channel) const { return {Range(1e6, 3e6), Range(20e6, 20e6)}; }
    void setSampleRate(Way, Channel, const double hz) { rate = 5e5 * round(hz / 5e5); }
    double getSampleRate(Way, Channel) const { return rate; }
    size_t getStreamMTU(Stream *) const { return MTU; }
    int deactivateStream(Stream *, const int, const long long) { return 0; }
    int activateStream(Stream *, const int, const long long, const size_t) { return next_s = now_s(), 0; }

    /* The noise grows from 30 dB of gain on, until it clips. */
    Stream *setupStream(Way, const string &format, const std::vector<size_t> &, const Kwargs &) {
        noise.resize(TABLE * (sample_bytes = formatToSize(format)));
        double rms = NOISE_STEPS * pow(10, fmax(gain - 30, 0) / 10);
        double scale = format == native ? full_scale : 1;
        for (size_t n = 0; n < 2 * TABLE; n++) {
            double normal = sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48());
            double value = fmin(fmax(round(rms * normal), -2048), 2047) / 2048 * scale;
            if (format == "CF32") ((float *)noise.data())[n] = value;
            else ((short *)noise.data())[n] = lround(value);
        }
        return (Stream *)this;
    }

    int readStream(Stream *, void *const *buffers, const size_t most, int &, long long &, const long) {
        size_t count = most < MTU ? most : MTU;
        if (is("unplugged")) return SOAPY_SDR_STREAM_ERROR;
        /* A loss too short to show in the times of arrival. */
        if (unlink(path("lose").c_str()) == 0) return next_s += 0.002, SOAPY_SDR_OVERFLOW;
        if (now_s() > next_s + BUFFERED_S) return next_s = now_s(), SOAPY_SDR_OVERFLOW;
        next_s += count / rate;
        usleep(1e6 * fmax(next_s - now_s(), 0));
        memcpy(buffers[0], &noise[lrand48() % (TABLE - MTU) * sample_bytes], count * sample_bytes);
        return count;
    }
};

static KwargsList find(const Kwargs &) { return {{{"serial", "w1"}}}; }
static Device *make(const Kwargs &args) { return new Wide(args); }
static Registry registry("wide", find, make, SOAPY_SDR_ABI_VERSION);
