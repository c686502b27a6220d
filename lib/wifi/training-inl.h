// The channel that a PPDU's data meets, from its long training.
#if defined(MIMODET_WIFI_TRAINING_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MIMODET_WIFI_TRAINING_INL_H
#undef MIMODET_WIFI_TRAINING_INL_H
#else
#define MIMODET_WIFI_TRAINING_INL_H
#endif

#include "ofdm/estimation-inl.h"
#include "wifi/receiver.h"

HWY_BEFORE_NAMESPACE();
namespace mimodet::wifi::HWY_NAMESPACE {

// Fills the batch's estimates, roughness and CSI, and what ofdm::PilotTracking needs on the pilots.
void estimate_from_ltfs(const Ltf& ltf, const Batch& batch, ofdm::PerFrame<cfloat> pilots_channel,
                        ofdm::PerFrame<cfloat> pilots_H);

}  // namespace mimodet::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
